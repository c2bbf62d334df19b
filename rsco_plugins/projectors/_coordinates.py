"""Options that are one number for all coordinates, or one for each."""

from collections.abc import Sequence

import numpy as np

from rsco_core import Array, AssumptionError
from rsco_plugins import _checks

Coordinates = float | tuple[float, ...]


def coordinates(name: str, value: object, *, infinite: bool = False) -> Coordinates:
    """A hashable copy of the option."""
    array = _checks.real_array(name, value).astype(np.float64)
    invalid = np.isnan(array) if infinite else ~np.isfinite(array)
    if array.ndim > 1 or array.size == 0 or invalid.any():
        kind = "number" if infinite else "finite number"
        raise ValueError(f"{name} must be a {kind}, or one for each coordinate; got {value!r}.")
    return tuple(array.tolist()) if array.ndim else float(array)


def as_center(value: float | Sequence[float] | Array) -> Coordinates:
    return coordinates("center", value)


def expanded(name: str, value: Coordinates, dim: int, slot: str = "projector") -> Array:
    if isinstance(value, tuple) and len(value) != dim:
        raise AssumptionError(
            f"The {slot}'s {name} has {len(value)} coordinates, but the problem has {dim}. "
            "Give one for each coordinate that it acts on, or a single number."
        )
    return np.full(dim, value)
