"""The one test of whether a cell is improbable in its column."""

from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.screening._tables import slices


@attrs.frozen(eq=False)
class CellLimits:
    """Each array has an entry for every column.

    Attributes:
        low, high: Values beyond these are outlying.
        pairs: The two values that a column has, in all rows but as many as may be bad.
        thirds: What a third value counts toward an invalid level: 1, or ½ where rows share such
            values, or 0 with no pair.
    """

    low: Array
    high: Array
    pairs: Array
    thirds: Array

    def outlying(self, cells: Block) -> Indices:
        """The row and column of each cell beyond its column's limits."""
        return _failing(
            cells, lambda values, at: (values < self.low[at]) | (values > self.high[at])
        )

    def invalid(self, cells: Block) -> Indices:
        """Likewise, the third values in each row in which they count 1 or more."""
        if not len(columns := np.flatnonzero(self.thirds)):
            return np.zeros((0, 2), np.intp)
        one, other = self.pairs[:, columns]
        places = _failing(cells[:, columns], lambda v, at: (v != one[at]) & (v != other[at]))
        rows, places[:, 1] = places[:, 0], columns[places[:, 1]]
        return np.asarray(places[np.bincount(rows, self.thirds[places[:, 1]])[rows] >= 1])


def rows_of(places: Indices, length: int) -> Mask:
    return np.bincount(places[:, 0], minlength=length).astype(np.bool_)


def _failing(cells: Block, test: Callable[[Array, Indices | slice], Mask]) -> Indices:
    """The row and column of each cell that fails. `test` gets values and their columns."""
    rows, width = cells.shape
    if isinstance(cells, np.ndarray):
        # A few rows at a time stay in the processor's cache, and failures are few.
        parts = slices(rows, 1 + 50_000 // width)
        found = [at.start * width + np.flatnonzero(test(cells[at], slice(None))) for at in parts]
        return np.column_stack(np.divmod(np.concatenate(found), width))
    entries, zero_fails = cells.tocoo(), test(np.zeros(width), slice(None))
    fails = test(entries.data, entries.col.astype(np.intp)) & ~zero_fails[entries.col]
    found = [np.column_stack([entries.row[fails], entries.col[fails]]).astype(np.intp)]
    if len(columns := np.flatnonzero(zero_fails)):  # These are nearly full.
        places = _failing(dense(cells[:, columns]), lambda values, _: test(values, columns))
        found.append(np.column_stack([places[:, 0], columns[places[:, 1]]]))
    return np.concatenate(found)
