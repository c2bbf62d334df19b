"""Least absolute deviations."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array


@attrs.frozen
class Absolute:
    """|z − y|."""

    slope_bound: ClassVar[float] = 1.0
    curvature_bound: ClassVar[float] = math.inf

    def values(self, z: Array, y: Array, /) -> Array:
        return np.abs(z - y)

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.sign(z - y)
