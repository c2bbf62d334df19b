"""Aliases shared by every protocol."""

from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np

# Spelled out because numpy's own NDArray has Any in its shape.
Array: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64]]

Facts: TypeAlias = Mapping[str, float]
"""The numbers of a run by name: what was assumed, what components derived, and its size."""

Perturbation: TypeAlias = Callable[[int, np.random.Generator], Array]
"""Draws that many independent offsets, as an array of shape (count, d)."""

Proximal: TypeAlias = Callable[[Array, float], Array]
"""From (w, step) to the u of the domain that minimizes step · penalty(u) + ‖u − w‖²/2."""

Slot: TypeAlias = Literal[
    "projector", "penalty", "preconditioner", "smoother", "estimator", "net", "schedule", "method"
]

PartKind: TypeAlias = Literal[
    "challenger", "cell_screen", "group_search", "outlier_model", "diagnostic"
]
"""What a component may hold inside it."""

Kind: TypeAlias = Slot | PartKind | Literal["loss"]
"""All that a plugin can register: the builder's slots, and the parts of problems and methods."""

# In this order each component sees what the earlier ones provide.
SLOTS: tuple[Slot, ...] = (
    "projector",
    "penalty",
    "preconditioner",
    "smoother",
    "estimator",
    "net",
    "schedule",
    "method",
)
