"""Bounds on each coordinate."""

from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Provision
from rsco_plugins._statistics import length
from rsco_plugins.projectors._coordinates import Coordinates, coordinates, expanded


def _as_lower(value: float | Sequence[float] | Array) -> Coordinates:
    return coordinates("lower", value, infinite=True)


def _as_upper(value: float | Sequence[float] | Array) -> Coordinates:
    return coordinates("upper", value, infinite=True)


@attrs.frozen
class Box:
    """lower ≤ w ≤ upper. With an infinite bound the domain has no diameter."""

    lower: Coordinates = attrs.field(default=-np.inf, converter=_as_lower)
    upper: Coordinates = attrs.field(default=np.inf, converter=_as_upper)

    def __attrs_post_init__(self) -> None:
        lower, upper = np.asarray(self.lower), np.asarray(self.upper)
        if lower.ndim and upper.ndim and len(lower) != len(upper):
            raise ValueError(f"lower has {len(lower)} coordinates, but upper has {len(upper)}.")
        if np.any((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
            raise ValueError(f"lower must not exceed upper; got {self.lower} and {self.upper}.")

    def _diameter(self, facts: Facts) -> float:
        lower, upper = self._bounds(int(facts["dim"]))
        return length(upper - lower)

    @property
    def contract(self) -> Contract:
        if np.isinf(self.lower).any() or np.isinf(self.upper).any():
            return Contract()
        return Contract(
            provides=[Provision("diameter", Box._diameter, meaning="D = ‖upper − lower‖")]
        )

    def project(self, w: Array, /) -> Array:
        return np.clip(w, *self._bounds(len(w)))

    def _bounds(self, dim: int) -> tuple[Array, Array]:
        return expanded("lower", self.lower, dim), expanded("upper", self.upper, dim)
