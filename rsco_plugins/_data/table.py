"""Takes in the user's X, checks it, and learns the little that every algorithm needs."""

import functools
from typing import cast

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data import kernels
from rsco_plugins._data.intake import as_rows as as_rows
from rsco_plugins._data.intake import check_finite as check_finite
from rsco_plugins._data.intake import is_dask as is_dask
from rsco_plugins._data.rows import Block, Rows, dense
from rsco_plugins._statistics import Indices, Mask, quantiles

_GLANCE_ROWS = 501
# Past this many spreads from zero, a Gram matrix would lose a column's variation to rounding.
_FAR_FROM_ZERO = 1e3
# Past this many spreads from the median, an entry can only be an error.
_ABSURD = 1e6
_NEAR_OVERFLOW = 1e100


@attrs.frozen(eq=False)
class Table:
    """Finite rows, with a robust glance at each column.

    Attributes:
        bounds: The least and the greatest entry of each column, as two rows.
        median, spread: Each column's median, and median distance from it.
        reach: A distance from the median that all but the adversary's share of rows keep.
        density: The share of entries that are not zero.
    """

    rows: Rows
    bounds: Array
    median: Array
    spread: Array
    reach: Array
    density: float

    @property
    def shift(self) -> Array:
        """The median of each column that sits far from zero, and zero for the others."""
        # A column that is mostly one value has no spread. Its range serves, unless that is wild.
        ranges = self.bounds[1] / 2 - self.bounds[0] / 2
        scales = np.where(self.spread > 0, self.spread, np.where(ranges > 0, ranges, 1).clip(max=1))
        return np.where(np.abs(self.median) / _FAR_FROM_ZERO > scales, self.median, 0.0)

    def absurd_rows(self) -> Mask:
        """Rows so large that they would wreck the arithmetic."""
        low, high = absurd_limits(self.median, self.spread, self.reach)
        if np.all(self.bounds[0] >= low) and np.all(self.bounds[1] <= high):
            return np.zeros(self.rows.shape[0], dtype=bool)
        return np.isfinite(self.rows.stack(functools.partial(kernels.first_outside, low, high)))


def absurd_limits(median: Array, spread: Array, reach: Array) -> tuple[Array, Array]:
    # In a column that is mostly one value, an attack can fake any scale, so only overflow counts.
    with np.errstate(over="ignore"):
        limit = np.where(spread > 0, _ABSURD * reach, _NEAR_OVERFLOW)
        return median - limit, median + limit


def summary(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The median, spread and reach of each column."""
    median = quantiles(values, weights, 0.5)
    with np.errstate(over="ignore"):
        distances = np.abs(values - median)
    spread = quantiles(distances, weights, 0.5)
    # The wider quantile mends a collapsed median, unless absurd rows have taken it over.
    wide = quantiles(distances, weights, 0.65)
    return median, spread, np.where(wide / _NEAR_OVERFLOW < spread, wide, spread)


def examine(rows: Rows, sample_weight: Array) -> Table:
    extremes = rows.stack(kernels.extremes)
    if not np.isfinite(extremes).all():
        check_finite(rows)
    bounds = np.stack([extremes.min(axis=0), extremes.max(axis=0)])
    present: Indices = np.flatnonzero(sample_weight)
    if len(present) > _GLANCE_ROWS:
        present = np.sort(np.random.default_rng(0).choice(present, _GLANCE_ROWS, replace=False))
    glance = rows.on_sample(present, functools.partial(_glance, sample_weight[present]))
    return Table(rows, bounds, *glance)


def _glance(weights: Array, block: Block) -> tuple[Array, Array, Array, float]:
    filled = kernels.transposed_times(cast(Block, block.astype(bool)), weights / weights.sum())
    # A column that is mostly zero has zero for all three, and stays sparse.
    full = np.flatnonzero(filled >= 0.5)
    median, spread, reach = np.zeros((3, block.shape[1]))
    median[full], spread[full], reach[full] = summary(dense(block[:, full]), weights)
    return median, spread, reach, float(filled.mean())
