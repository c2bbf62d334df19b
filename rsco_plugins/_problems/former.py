"""Linear models on dense, sparse or Dask data."""

import math
from collections.abc import Set

import numpy as np

from rsco_core import Array, Gradients, Perturbation, Problem, Survey
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.linear_gradients import LinearGradients
from rsco_plugins._data.table import examine
from rsco_plugins._learners import losses
from rsco_plugins._problems.constants import FROM_GRADIENTS, largest_second_moment
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._statistics import length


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


def model_of(design: Design, y: Array, loss: object, alpha: float, weight: Array) -> LinearModel:
    level = getattr(loss, "quantile", 0.5)
    known: dict[str, losses.SmoothLoss] = {
        "Absolute": losses.RoundedKink(1.0, 1.0),
        "Quantile": losses.RoundedKink(level, 1 - level),
        "Huber": losses.Huber(1.0),
        "Poisson": losses.Poisson(),
        "Logistic": losses.Logistic(),
        "Softmax": losses.Logistic() if y.ndim == 1 else losses.Softmax(),
        "Hinge": losses.HINGE,
        "Squared": losses.Squared(),
    }
    table, smooth = examine(design.rows, weight), known[type(loss).__name__]
    return LinearModel(table, design, y.reshape(len(y), -1), smooth, alpha, weight)
