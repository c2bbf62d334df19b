"""Huber's loss."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Loss
from rsco_plugins import _checks
from rsco_plugins._statistics import quantile

_MAD_TO_DEVIATION = 1.4826
_DEVIATIONS = 1.345  # 95% efficient on Gaussian noise
# When most rows fit exactly the median residual is zero, and cannot set a scale.
_LEAST_SHARE_OF_MEAN = 1e-3


@attrs.frozen
class Huber:
    """(z − y)² / 2, continued as a line where |z − y| exceeds `threshold`.

    Without a threshold it is the squared loss, until an exact fit sets one at 1.345 robust
    standard deviations of the residuals.
    """

    threshold: float | None = None
    curvature_bound: ClassVar[float] = 1.0

    def __attrs_post_init__(self) -> None:
        if self.threshold is not None:
            _checks.number("threshold", self.threshold, closed=False)

    @property
    def slope_bound(self) -> float:
        return self.threshold or math.inf

    @property
    def quadratic(self) -> bool:
        return self.threshold is None

    def values(self, z: Array, y: Array, /) -> Array:
        slopes = self.slopes(z, y)
        return slopes * (z - y - slopes / 2)

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.clip(z - y, -self.slope_bound, self.slope_bound)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return (np.abs(z - y) <= self.slope_bound).astype(np.float64)

    def adapted(self, z: Array, y: Array, weights: Array, /) -> Loss:
        if self.threshold is not None:
            return self
        sizes = np.abs(z - y)
        least = _LEAST_SHARE_OF_MEAN * float(np.average(sizes, weights=weights))
        typical = max(quantile(sizes, weights, 0.5), least)
        return Huber(_DEVIATIONS * _MAD_TO_DEVIATION * typical) if 0 < typical < math.inf else self
