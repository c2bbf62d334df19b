"""Finds the columns that sit so far from zero that a Gram matrix would lose their variation."""

import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import Block, Rows
from rsco_plugins._statistics import Indices

# The loss is twice as many digits as this distance has, in spreads.
_FAR_FROM_ZERO = 100
# The medians of so many rows are those of the clean rows, give or take their spread.
_GLANCE_ROWS = 501


def glance(block: Block) -> tuple[Array, Array]:
    """Each column's median and its median distance from it, or the least distance that is not 0."""
    center, spread = np.zeros((2, block.shape[1]))
    full = np.arange(block.shape[1])
    if not isinstance(block, np.ndarray):
        full = np.flatnonzero(2 * np.bincount(block.indices) >= block.shape[0])
        if not len(full):
            return center, spread
        block = block[:, full].toarray()
    middle = block.shape[0] // 2
    center[full] = np.sort(block, axis=0)[middle]
    with np.errstate(over="ignore"):
        farther = np.sort(np.abs(block - center[full]), axis=0)[middle:]
    spread[full] = farther[(farther > 0).argmax(axis=0), np.arange(len(full))]
    return center, spread


def shift_for(center: Array, spread: Array, last: Array | None = None) -> Array:
    """The center of each far column, and zero for the others. The `last` one stays if it can."""
    with np.errstate(over="ignore"):
        near = _FAR_FROM_ZERO * np.where(spread > 0, spread, 1)
        if last is not None and np.all(np.abs(center - last) <= near):
            return last
    return np.where(np.abs(center) > near, center, 0.0)


def robust_shift(rows: Rows, weight: Array) -> Array:
    """For rows of which some may be an adversary's."""
    distinct, repeats = evenly_drawn(weight, _GLANCE_ROWS)
    return shift_for(*rows.on_sample(distinct, lambda block: glance(block[repeats])))


def evenly_drawn(weight: Array, count: int) -> tuple[Indices, Indices]:
    """A row from each of `count` equal slices of the weight: the rows, and which each slice has."""
    ends = np.cumsum(weight)
    places = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    hits = np.searchsorted(ends, np.minimum(places * ends[-1], np.nextafter(ends[-1], 0)), "right")
    distinct, repeats = np.unique(hits, return_inverse=True)
    return distinct, repeats
