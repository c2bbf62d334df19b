"""What the families with a log link share."""

import math
from typing import ClassVar

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask


class LogLink:
    """z is the logarithm of the mean of y."""

    __slots__ = ()
    slope_bound: ClassVar[float] = math.inf
    curvature_bound: ClassVar[float] = math.inf

    @property
    def target_range(self) -> str:
        return "0 or more" if self.admits(np.zeros(1))[0] else "more than 0"

    def admits(self, y: Array, /) -> Mask:
        return y >= 0

    def link(self, mean: Array, /) -> Array:
        return np.log(mean)

    def inverse_link(self, z: Array, /) -> Array:
        return np.exp(z)


def log_or_zero(y: Array) -> Array:
    """For terms y log y, which vanish at zero."""
    return np.log(np.where(y > 0, y, 1.0))


def exp(z: Array) -> Array:
    """Finite, so that a target of zero cancels it."""
    return np.exp(np.minimum(z, 700.0))
