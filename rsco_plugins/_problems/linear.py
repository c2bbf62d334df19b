"""Linear models on dense, sparse or Dask data."""

import math
from collections.abc import Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Gradients, Perturbation, Problem, Survey
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.linear_gradients import LinearGradients
from rsco_plugins._data.table import as_rows, examine
from rsco_plugins._learners import losses
from rsco_plugins._problems.constants import FROM_GRADIENTS, largest_second_moment
from rsco_plugins._problems.model import LinearModel
from rsco_plugins.projectors._coordinates import length


class LinearProblem:
    """A `LinearModel` behind the problem protocols."""

    def __init__(self, model: LinearModel) -> None:
        self._model = model

    @property
    def n_samples(self) -> int:
        return len(self._model.targets)

    @property
    def dim(self) -> int:
        return int(self._model.design.width * self._model.targets.shape[1])

    @property
    def offers(self) -> Set[str]:
        offers = {*FROM_GRADIENTS, "perturbation"}
        if losses.curvature_bound(self._model.loss) == math.inf:
            offers -= {"smoothness", "sample_smoothness"}
        return offers

    def gradients(self, w: Array, /) -> Gradients:
        return self._model.gradients(_checks.point(w, self.dim))

    def estimate(self, name: str, survey: Survey, /) -> float:
        model = self._model
        if name == "smoothness":
            return losses.curvature_bound(model.loss) * self._row_moment(survey) + model.alpha
        if name not in ("lipschitz", "second_moment"):
            return FROM_GRADIENTS[name](self, survey)
        if losses.slope_bound(model.loss) == math.inf:
            return FROM_GRADIENTS[name](self, survey) if survey.diameter < math.inf else math.inf
        penalty = model.alpha * (length(survey.start) + survey.diameter) if model.alpha else 0.0
        return losses.slope_bound(model.loss) * math.sqrt(self._row_moment(survey)) + penalty

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        return LinearProblem(self._model.perturbed(draw, int(rng.integers(2**63))))

    def _row_moment(self, survey: Survey) -> float:
        design, weight = self._model.design, self._model.sample_weight
        rows = LinearGradients(design, np.ones((len(weight), 1)), np.zeros(design.width), weight)
        return largest_second_moment(rows, survey)


def linear_model(
    X: object,
    y: object,
    loss: losses.SmoothLoss,
    fit_intercept: object,
    alpha: object,
    sample_weight: object,
) -> LinearModel:
    """A model with one output, from arguments that are not yet checked."""
    intercept, penalty = (
        _checks.flag("fit_intercept", fit_intercept),
        _checks.number("alpha", alpha),
    )
    rows = as_rows(X)
    targets = _checks.vector("y", y, rows.shape[0])[:, None]
    weight = _checks.sample_weights(sample_weight, rows.shape[0])
    return LinearModel(
        examine(rows, weight), Design(rows, intercept), targets, loss, penalty, weight
    )


class _NamedProblem(LinearProblem):
    _loss: ClassVar[losses.SmoothLoss]
    _has_labels: ClassVar[bool] = False

    def __init__(
        self,
        X: object,
        y: object,
        *,
        fit_intercept: bool = False,
        alpha: float = 0.0,
        sample_weight: object = None,
    ) -> None:
        """
        Args:
            X: An (n, d) array, data frame, scipy sparse matrix or Dask array. A dense one is not
                copied, so leave it unchanged while the problem is in use.
            y: n targets.
            fit_intercept: Adds a last coordinate to w. The domain bounds it, the penalty does not.
            alpha: Adds alpha/2 ‖w‖² to every sample's loss.
            sample_weight: How many samples each row stands for.
        """
        model = linear_model(X, y, self._loss, fit_intercept, alpha, sample_weight)
        if self._has_labels:
            labels = set(np.unique(model.targets).tolist())
            if not (labels <= {0, 1} or labels <= {-1, 1}):
                raise ValueError(f"y must hold 0 and 1, or −1 and 1; got {sorted(labels)[:5]}.")
            model = attrs.evolve(model, targets=np.where(model.targets > 0, 1.0, -1.0))
        super().__init__(model)


class LeastSquares(_NamedProblem):
    """fᵢ(w) = (xᵢ · w − yᵢ)² / 2."""

    _loss = losses.Squared()


class AbsoluteLoss(_NamedProblem):
    """fᵢ(w) = |xᵢ · w − yᵢ|."""

    _loss = losses.RoundedKink(above=1.0, below=1.0)


class Logistic(_NamedProblem):
    """fᵢ(w) = log(1 + exp(−yᵢ xᵢ · w)), for labels ±1. Labels 0 and 1 are accepted too."""

    _loss = losses.Logistic()
    _has_labels = True


class Hinge(_NamedProblem):
    """fᵢ(w) = max(0, 1 − yᵢ xᵢ · w), for labels ±1. Labels 0 and 1 are accepted too."""

    _loss = losses.HINGE
    _has_labels = True
