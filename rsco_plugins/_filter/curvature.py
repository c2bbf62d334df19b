"""Curvature from two sets of gradients."""

import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._statistics import length


def row_curvatures(first: Gradients, second: Gradients, chord: Array) -> Array:
    """How fast each row's slope grows along the chord from the first point to the second."""
    distance = length(chord) or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = [gradients.project(chord / distance) for gradients in (first, second)]
        return finite((slopes[1] - slopes[0]) / distance).clip(-1e300, 1e300)
