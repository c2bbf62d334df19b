"""Removes gross outliers before a filter takes any square."""

import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._statistics import quantile, quantiles

_DIRECTIONS = 4
# By Chebyshev's inequality clean rows are hardly ever this many (1 − ε)-quantiles away.
_GROSS = 30.0
# The limit for callers that must spare heavy tails.
WILD = 1e3


def sketched_offsets(gradients: Gradients, rng: np.random.Generator) -> Array:
    """How far each row is from the median along a few random directions, one in each column."""
    directions = rng.standard_normal((gradients.shape[1], _DIRECTIONS))
    sketch = np.asfortranarray(
        finite(gradients.project(directions / np.linalg.norm(directions, axis=0)))
    )
    with np.errstate(over="ignore"):
        return np.asarray(np.abs(sketch - quantiles(sketch, gradients.sample_weight, 0.5)))


def sketched_distances(gradients: Gradients, rng: np.random.Generator) -> Array:
    """Each row's distance from a robust centre, up to a small factor, in one pass."""
    return np.asarray(np.maximum.reduce(list(sketched_offsets(gradients, rng).T)))


def pruned_mass(
    gradients: Gradients, epsilon: float, rng: np.random.Generator, gross: float = _GROSS
) -> tuple[Array, float]:
    """Each row's share of the weight, zero for gross ones, and the scale of the others."""
    return pruned(sketched_offsets(gradients, rng), gradients.sample_weight, epsilon, gross)


def pruned(sketch: Array, weight: Array, epsilon: float, gross: float) -> tuple[Array, float]:
    mass, distances = weight / weight.sum(), np.maximum.reduce(list(sketch.T))
    mass[distances / gross > quantile(distances, mass, 1 - epsilon)] = 0
    return mass, float(distances[mass > 0].max()) or 1.0


def kept_share(mass: Array, gradients: Gradients) -> Array:
    """Row weights in [0, 1] from what is left of each row's share."""
    weight = gradients.sample_weight
    share = np.divide(mass, weight / weight.sum(), out=np.zeros(len(mass)), where=weight > 0)
    return np.asarray(np.minimum(share, 1.0))
