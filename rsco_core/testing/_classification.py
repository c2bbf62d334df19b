"""A small logistic regression, for the stages that work on labels."""

import attrs
import numpy as np

from rsco_core._abilities import Fit, Trust
from rsco_core._components import Projector
from rsco_core._loss import Loss
from rsco_core._types import Array
from rsco_core.testing._regression import SmallTable

_STEPS, _RIDGE = 30, 1e-6


@attrs.frozen
class _LogLoss:
    def values(self, z: Array, y: Array, /) -> Array:
        return np.asarray(np.logaddexp(0, -y * z))

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.asarray(-y * (1 - np.tanh(y * z / 2)) / 2)


@attrs.frozen(eq=False)
class Classification(SmallTable):
    """The losses log(1 + exp(−yᵢ xᵢ · w)), for targets ±1. It is fitted without a domain."""

    @property
    def loss(self) -> Loss:
        return _LogLoss()

    @property
    def labels(self) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        return (self.targets > 0).astype(np.intp)

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        shares, w = (factors := self.per_row(trust)) / factors.sum(), np.zeros(self.dim)
        for _ in range(_STEPS):  # Newton's method.
            gradient = self.gradients(w).weighted_sum(shares) + _RIDGE * w
            curvatures = shares * (1 - np.tanh(self.predictions(w) / 2) ** 2) / 4
            hessian = self.rows.T * curvatures @ self.rows + _RIDGE * np.eye(self.dim)
            w -= (step := np.linalg.solve(hessian, gradient))
            if converged := np.allclose(step, 0):
                break
        return Fit(w, converged, float(np.linalg.norm(gradient)), float(factors.mean()), self.loss)
