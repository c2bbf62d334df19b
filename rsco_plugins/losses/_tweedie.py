"""Tweedie regression."""

from numbers import Real

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.losses._gamma import Gamma
from rsco_plugins.losses._log_link import LogLink, exp
from rsco_plugins.losses._poisson import Poisson


@attrs.frozen
class Tweedie(LogLink):
    """Half the deviance of amounts whose variance grows as μ to the `power`, for μ = exp(z).

    The power is from 1 (Poisson) to 2 (Gamma). Between them, y may be exactly zero.
    """

    power: float = 1.5

    def __attrs_post_init__(self) -> None:
        power: object = self.power
        if isinstance(power, bool) or not isinstance(power, Real) or not 1 <= float(power) <= 2:
            raise ValueError(
                f"power must be a number in [1, 2], where the loss is convex; got {power!r}."
            )

    def values(self, z: Array, y: Array, /) -> Array:
        if self.power in (1, 2):
            return (Poisson() if self.power == 1 else Gamma()).values(z, y)
        up, down = 2 - self.power, self.power - 1
        rising, falling = self._terms(z, y)
        return np.maximum(rising / up + falling / down - y**up / (up * down), 0)

    def slopes(self, z: Array, y: Array, /) -> Array:
        rising, falling = self._terms(z, y)
        return rising - falling

    def curvatures(self, z: Array, y: Array, /) -> Array:
        rising, falling = self._terms(z, y)
        return (2 - self.power) * rising + (self.power - 1) * falling

    def admits(self, y: Array, /) -> Mask:
        return y > 0 if self.power == 2 else y >= 0

    def _terms(self, z: Array, y: Array) -> tuple[Array, Array]:
        return np.exp((2 - self.power) * z), y * exp((1 - self.power) * z)
