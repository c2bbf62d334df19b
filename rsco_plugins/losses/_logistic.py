"""Logistic regression."""

from typing import ClassVar

import attrs
import numpy as np
import scipy

from rsco_core import Array

_LARGEST_EXPONENT = 709.0


@attrs.frozen
class Logistic:
    """log(1 + exp(−yz)), for two classes."""

    multiclass: ClassVar[bool] = False
    slope_bound: ClassVar[float] = 1.0
    curvature_bound: ClassVar[float] = 0.25

    def values(self, z: Array, y: Array, /) -> Array:
        return np.log1p(np.exp(-np.abs(z))) - np.minimum(y * z, 0)

    def slopes(self, z: Array, y: Array, /) -> Array:
        # Nearly twice as fast as scipy's expit.
        return np.asarray(-y / (1 + np.exp(np.minimum(y * z, _LARGEST_EXPONENT))))

    def curvatures(self, z: Array, y: Array, /) -> Array:
        odds = np.exp(-np.abs(z))
        return np.asarray(odds / (1 + odds) ** 2)

    def link(self, mean: Array, /) -> Array:
        return scipy.special.logit(mean)

    def inverse_link(self, z: Array, /) -> Array:
        return scipy.special.expit(z)
