"""Linear models on dense, sparse or Dask data."""

from collections.abc import Callable, Set

import attrs
import numpy as np

from rsco_core import (
    Array,
    ClassLoss,
    Fit,
    Gradients,
    Loss,
    Projector,
    TabularProblem,
    Trust,
    registered,
)
from rsco_plugins import _checks, losses
from rsco_plugins._data.design import Design
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._data.rows import Block, T
from rsco_plugins._data.table import as_rows, examine
from rsco_plugins._learners import former as learner
from rsco_plugins._learners import losses as smooth
from rsco_plugins._problems import former
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._statistics import Indices


class LinearProblem(former.LinearProblem):
    """fᵢ(w) = loss(xᵢ · w, yᵢ) + alpha/2 ‖w‖²."""

    def __init__(
        self,
        X: object,
        y: object,
        loss: Loss | str,
        *,
        fit_intercept: bool = False,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        sample_weight: object = None,
        offset: object = None,
        precision: object = None,
        classes: int | None = None,
    ) -> None:
        if l1_ratio or offset is not None or precision is not None:
            raise NotImplementedError("l1_ratio, offset and precision are not supported yet.")
        self.loss = registered("loss", loss) if isinstance(loss, str) else loss
        rows = as_rows(X)
        self._y = self.targets = _checks.vector("y", y, rows.shape[0])
        self.labels: Indices | None = None
        self._count = classes
        if classes or isinstance(self.loss, ClassLoss):
            self._count = classes = classes or max(int(self._y.max()) + 1, 2)
            if not np.isin(self._y, np.arange(-1, classes)).all():
                raise ValueError("y must hold 0 and 1, or −1 and 1, or class numbers.")
            self.labels = self._y.clip(0).astype(np.intp)
            own = self.labels == 1 if classes == 2 else self.labels[:, None] == np.arange(classes)
            self.targets = np.where(own, 1.0, -1.0)
        weight = _checks.sample_weights(sample_weight, rows.shape[0])
        known: dict[type, smooth.SmoothLoss] = {
            losses.Squared: smooth.Squared(),
            losses.Absolute: smooth.RoundedKink(1.0, 1.0),
            losses.Huber: smooth.Huber(1.0),
            losses.Poisson: smooth.Poisson(),
            losses.Logistic: smooth.Logistic(),
            losses.Softmax: smooth.Logistic() if classes == 2 else smooth.Softmax(),
            losses.Hinge: smooth.HINGE,
        }
        if isinstance(self.loss, losses.Quantile):
            known[losses.Quantile] = smooth.RoundedKink(self.loss.quantile, 1 - self.loss.quantile)
        if type(self.loss) not in known:
            raise NotImplementedError(f"{self.loss} is not supported yet.")
        design = Design(rows, _checks.flag("fit_intercept", fit_intercept))
        targets, alpha = self.targets.reshape(len(weight), -1), _checks.number("alpha", alpha)
        self._model = LinearModel(
            examine(rows, weight), design, targets, known[type(self.loss)], alpha, weight
        )

    @property
    def offers(self) -> Set[str]:
        return {*super().offers, "losses", "subset", "fit", "features"}

    @property
    def features(self) -> Gradients:
        design, weight = self._model.design, self._model.sample_weight
        return LinearGradients(design, np.ones((len(weight), 1)), np.zeros(design.width), weight)

    def predictions(self, w: Array, /) -> Array:
        return finite(self._model.design.times(self._model.unpack(w))).reshape(self.targets.shape)

    def row_losses(self, z: Array, /) -> Array:
        with np.errstate(all="ignore"):
            return finite(self.loss.values(z, self.targets))

    def losses(self, w: Array, /) -> Array:
        penalty = float(np.sum(self._model.ridge @ self._model.unpack(w) ** 2)) / 2
        return self.row_losses(self.predictions(w)) + penalty

    def subset(self, rows: Indices, /) -> "LinearProblem":
        distinct, places = np.unique(rows, return_inverse=True)
        block = self._model.table.rows.on_sample(distinct, lambda block: block[places])
        return self._maker(rows, self._model.sample_weight[rows])(block)

    def on_sample(
        self, size: int, rng: np.random.Generator, job: Callable[[TabularProblem], T], /
    ) -> T:
        rows, weight = np.arange(self.n_samples), self._model.sample_weight
        if size < len(rows) and weight.min() == weight.max():
            rows, weight = np.sort(rng.choice(rows, size, replace=False)), np.ones(size)
        elif size < len(rows):
            drawn = rng.choice(rows, size, p=weight / weight.sum())
            rows, counts = np.unique(drawn, return_counts=True)
            weight = counts.astype(np.float64)
        make = self._maker(rows, weight)
        return self._model.table.rows.on_sample(rows, lambda block: job(make(block)))

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        factors = np.asarray(trust(self) if callable(trust) else trust, dtype=np.float64)
        model = self._model
        if rough and isinstance(self.loss, losses.Huber):
            model = attrs.evolve(model, loss=smooth.Squared())
        effort = learner.ROUGH if rough else learner.EXACT
        weights = factors * model.sample_weight
        kept = float(weights.sum() / model.sample_weight.sum())
        with np.errstate(all="ignore"):
            try:
                fit = learner.refit(former.LinearProblem(model), factors, domain, start, effort)
            except ValueError:
                if not rough:
                    raise
                return Fit(start, False, np.inf, kept, self.loss)
            norm = float(np.linalg.norm(fit.gradients.weighted_sum(weights / weights.sum())))
        return Fit(fit.w, fit.converged, norm, kept, self.loss)

    def _maker(self, rows: Indices, weight: Array) -> Callable[[Block], "LinearProblem"]:
        y, loss, classes = self._y[rows], self.loss, self._count
        intercept, alpha = self._model.design.intercept, self._model.alpha
        return lambda block: LinearProblem(
            block,
            y,
            loss,
            fit_intercept=intercept,
            alpha=alpha,
            sample_weight=weight,
            classes=classes,
        )
