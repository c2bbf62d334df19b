"""Multinomial logistic regression."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.losses._logistic import Logistic

_BINARY = Logistic()
_SAFE_EXPONENT = 30


@attrs.frozen
class Softmax:
    """Minus the log probability of the row's class. With two classes it is the logistic loss."""

    multiclass: ClassVar[bool] = True
    slope_bound: ClassVar[float] = math.sqrt(2)
    curvature_bound: ClassVar[float] = 0.5

    def values(self, z: Array, y: Array, /) -> Array:
        if z.ndim == 1:
            return _BINARY.values(z, y)
        scores = _tamed(z)
        return np.asarray(np.log(np.exp(scores) @ np.ones(z.shape[1])) - scores[y > 0]).clip(0)

    def slopes(self, z: Array, y: Array, /) -> Array:
        return _BINARY.slopes(z, y) if z.ndim == 1 else self.inverse_link(z) - (y > 0)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        if z.ndim == 1:
            return _BINARY.curvatures(z, y)
        probabilities = self.inverse_link(z)
        return probabilities * (1 - probabilities)

    def couplings(self, z: Array, y: Array, /) -> Array:
        return self.inverse_link(z)

    def link(self, mean: Array, /) -> Array:
        return _BINARY.link(mean) if mean.ndim == 1 else np.log(mean)

    def inverse_link(self, z: Array, /) -> Array:
        if z.ndim == 1:
            return _BINARY.inverse_link(z)
        odds: Array = np.exp(_tamed(z))
        odds /= (odds @ np.ones(z.shape[1]))[:, None]
        return odds


def _tamed(z: Array) -> Array:
    """The same probabilities, without overflow. Row maxima are slow, and seldom needed."""
    if z.size and -_SAFE_EXPONENT < z.min() <= z.max() < _SAFE_EXPONENT:
        return z
    return np.asarray(z - z.max(axis=1, keepdims=True))
