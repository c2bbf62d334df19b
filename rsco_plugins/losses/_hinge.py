"""The loss of a support vector machine."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array


@attrs.frozen
class Hinge:
    """max(0, 1 − yz). With more than two classes, the sum of each one's loss against the rest."""

    multiclass: ClassVar[bool] = True
    slope_bound: ClassVar[float] = 1.0
    curvature_bound: ClassVar[float] = math.inf

    def values(self, z: Array, y: Array, /) -> Array:
        shortfalls = np.maximum(1 - y * z, 0)
        return shortfalls if z.ndim == 1 else np.asarray(shortfalls.sum(axis=1))

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.asarray(y * (np.sign(y * z - 1) - 1) / 2)
