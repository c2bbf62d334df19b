"""The lasso's penalty."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract
from rsco_plugins.projectors._coordinates import Coordinates, coordinates, expanded


def _as_strength(value: float | Sequence[float] | Array) -> Coordinates:
    strength = coordinates("strength", value)
    if np.min(strength) < 0:
        raise ValueError(f"strength must be 0 or more; got {value!r}.")
    return strength


@attrs.frozen
class L1:
    """Σ strengthⱼ |wⱼ|. To spare an intercept, give the last coordinate a strength of 0."""

    strength: Coordinates = attrs.field(converter=_as_strength)

    contract: ClassVar[Contract] = Contract()

    def value(self, w: Array, /) -> float:
        return float(self._strengths(w) @ np.abs(w))

    def proximal(self, w: Array, step: float, /) -> Array:
        reach = step * self._strengths(w)
        return np.asarray(w - w.clip(-reach, reach))

    def _strengths(self, w: Array) -> Array:
        return expanded("strength", self.strength, len(w), "penalty")
