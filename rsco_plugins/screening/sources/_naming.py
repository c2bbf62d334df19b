"""Finds the columns that only say which source a row comes from."""

from typing import cast

import numpy as np
import scipy

from rsco_core import Array, MendableProblem, TabularProblem
from rsco_plugins._data.rows import Block
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.screening._tables import filled_columns
from rsco_plugins.screening.sources._panel import Panel


def name_sources(panel: Panel) -> Mask:
    """The columns that vary in one source alone, if most sources have such a column.

    Or else those that vary within none, if there are enough to give each source an effect.
    """
    cells, (early, late) = panel.cells, panel.ends
    found, count = np.zeros(cells.shape[1], bool), len(early)
    if 2 * len(found) <= count or "mending" not in panel.table.offers:
        return found
    # Two rows of each source rule out a measured column.
    columns = np.flatnonzero(2 * _differences(cells[early], cells[late]) < count)
    if 2 * len(columns) <= count:
        return found
    present = np.flatnonzero(panel.weights)
    sources = (np.cumsum(panel.sizes > 0) - 1)[panel.sources[present]]
    cells, firsts = cells[:, columns][present], cells[early][:, columns]
    rows, places = _unusual(panel, columns, cells, firsts).nonzero()
    shape = count, len(columns)
    marks = scipy.sparse.csc_array((np.ones(len(rows)), (sources[rows], places)), shape)
    is_own = (owners := np.diff(marks.indptr)) == 1
    if 2 * len(np.unique(marks.indices[marks.indptr[:-1][is_own]])) <= count:
        is_own = (owners > 0) & (_differences(cells, firsts[sources]) == 0)
        is_own &= is_own.sum() >= count - 1
    found[columns] = is_own
    return found


def with_only(is_used: Mask, table: TabularProblem) -> TabularProblem:
    """With zeros in the other columns."""
    cells = table.cells() @ scipy.sparse.diags_array(1.0 * is_used, format="csr")
    # A sparse table may be too large for a mask.
    none = np.zeros(cells.shape if isinstance(cells, np.ndarray) else (0, 0), bool)
    return cast(MendableProblem, table).mended(cast(Array, cells), none)


def _differences(cells: Block, others: Block) -> Array:
    return np.ravel(cast(Array, cells != others).sum(axis=0))


def _unusual(panel: Panel, columns: Indices, cells: Block, firsts: Block) -> Block:
    """Not zero for each cell that departs from its column's usual value."""
    if not isinstance(cells, np.ndarray):
        return cells
    # A 0/1 column that was scaled has another usual value than 0.
    is_unusual, filled = (
        cells != np.median(cast(Array, firsts), axis=0),
        filled_columns(panel.table),
    )
    for place in np.flatnonzero(np.isin(columns, [*filled])):
        if len(real := filled[columns[place]]):  # A cell that was filled in shows no level.
            is_unusual[:, place] = np.isin(cells[:, place], real[real != np.median(real)])
    return cast(Array, is_unusual)
