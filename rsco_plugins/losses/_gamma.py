"""Gamma regression."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.losses._log_link import LogLink


@attrs.frozen
class Gamma(LogLink):
    """Half the deviance of positive amounts whose variance grows as μ², for μ = exp(z)."""

    def values(self, z: Array, y: Array, /) -> Array:
        log_ratios = np.log(y) - z
        return np.expm1(log_ratios) - log_ratios

    def slopes(self, z: Array, y: Array, /) -> Array:
        return 1 - y * np.exp(-z)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return y * np.exp(-z)

    def admits(self, y: Array, /) -> Mask:
        return y > 0
