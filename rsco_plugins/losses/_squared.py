"""Least squares."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array


@attrs.frozen
class Squared:
    """(z − y)² / 2."""

    slope_bound: ClassVar[float] = math.inf
    curvature_bound: ClassVar[float] = 1.0
    quadratic: ClassVar[bool] = True

    def values(self, z: Array, y: Array, /) -> Array:
        return (z - y) ** 2 / 2

    def slopes(self, z: Array, y: Array, /) -> Array:
        return z - y

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return np.ones_like(z)
