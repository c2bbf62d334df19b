"""Poisson regression."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.losses._log_link import LogLink, log_or_zero


@attrs.frozen
class Poisson(LogLink):
    """Half the deviance of counts whose variance is their mean μ = exp(z)."""

    def values(self, z: Array, y: Array, /) -> Array:
        return np.maximum(np.exp(z) - y + y * (log_or_zero(y) - z), 0)

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.exp(z) - y

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return np.exp(z)
