"""The scale of columns."""

from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask, quantiles
from rsco_plugins.methods._trust.cells import Ranges

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Cells: TypeAlias = "Array | csr_array[np.float64]"

# An entry this many reaches out is no category, and would swamp all the others.
GROSS = 30.0
# One this far out wrecks the arithmetic, even if a fit can explain its row.
ABSURD = 1e6
# A value is a code if this many rows share it, and this share of all.
_SHARED, _COMMON = 5, 0.004
_LARGEST = 1e60


def reach(values: Array, counts: Array, epsilon: float) -> tuple[Array, Array]:
    """Each column's median, and a distance from it that no group of bad rows can inflate.

    The quantile of a column that is mostly one value is the adversary's to shrink, so there the
    largest value that occurs twice counts too. Inflating that can only shrink a coefficient.
    """
    center = quantiles(values, counts, 0.5)
    distances = np.abs(values / 2 - center / 2) * 2
    scale = quantiles(distances, counts, 1 - epsilon)
    shares = counts @ (distances > 0) / counts.sum()
    for column in np.flatnonzero((shares > 0) & (shares <= 2 * epsilon)):
        used = np.flatnonzero(distances[:, column] * counts)
        found, places = np.unique(distances[used, column], return_inverse=True)
        repeated = found[np.bincount(places, counts[used]) > 1]
        scale[column] = repeated.max(initial=scale[column]) or found[-1]
    return center, np.where(scale > 0, scale, 1.0)


def standardized(cells: Cells, counts: Array, epsilon: float) -> tuple[Cells, Array]:
    """The cells in units of each column's reach, and those units."""
    if isinstance(cells, np.ndarray):
        center, scale = reach(cells, counts, epsilon)
        return ((cells - center) / scale).clip(-_LARGEST, _LARGEST), scale
    ranges = Ranges.of_sparse(cells, counts)
    return ranges.standard(cells), ranges.scale


def farthest(cells: Cells) -> Array:
    """Each row's largest entry."""
    if isinstance(cells, np.ndarray):
        return np.asarray(np.abs(cells).max(axis=1))
    return abs(cells).max(axis=1).toarray().ravel()


def nonzero(cells: Cells) -> Cells:
    return cast(Cells, cells.astype(bool))


def categories(cells: Array, counts: Array, budget: float) -> tuple[Array, Mask]:
    """Each column's furthest value that may be a category, and the rows with a stray value.

    Strays are many different values, each rare, in a column where the other rows have one of two.
    """
    furthest, strays = np.zeros(cells.shape[1]), np.zeros(len(cells), dtype=bool)
    ordered = np.sort(cells, axis=0)
    has_ties = (ordered[1:] == ordered[:-1]).any(axis=0) | (counts.max() > 1)
    for column in np.flatnonzero(has_ties):
        values, places = np.unique(cells[:, column], return_inverse=True)
        times = np.bincount(places, counts)
        is_indicator = times.max() >= counts.sum() / 2 - budget
        is_code = (times >= max(_SHARED, _COMMON * counts.sum())) & (np.abs(values) > 2)
        shared = (times > 1) & (is_indicator | is_code)
        furthest[column] = np.abs(values[shared & (np.abs(values) <= GROSS)]).max(initial=0)
        is_rare = times < _SHARED
        if np.sum(~is_rare) == 2 and np.count_nonzero(times[is_rare]) >= _SHARED:
            strays |= is_rare[places] & (times @ is_rare <= min(budget, 2 * times[~is_rare].min()))
    return furthest, strays
