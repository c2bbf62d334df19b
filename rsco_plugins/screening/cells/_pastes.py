"""Finds a row that was pasted many times, and tells it from copies that come about naturally."""

import numpy as np

from rsco_core import Array, Sample, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask, quantile
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._ranges import SHARED
from rsco_plugins.screening._tables import as_table


def pasted_rows(sample: Sample) -> Array:
    """The cells and the target of each. A weight is the user's own word, and never a paste."""
    table, profile = as_table(sample.problem), sample.shared(CellProfile)
    numbers, found = profile.row_numbers, list[Array]()
    sizes = np.bincount(numbers, sample.everyone).astype(np.float64)
    if sample.is_tall and sizes.max() > SHARED:
        rows = np.column_stack([dense(profile.cells), _targets(table)])
        # Real rows come in so many copies, whichever rows are bad.
        usual = quantile(sizes[numbers], sample.counts, 1 - sample.room / sample.total)
        for number in np.flatnonzero(sizes > SHARED * usual):
            is_same = rows == (row := rows[np.argmax(numbers == number)])
            # Copies are natural where each of their values is common, as among a few levels.
            if sizes[number] <= np.min(sample.everyone @ is_same) - sizes[number]:
                continue
            # So they are where rows that differ in one value come in copies too, as along a count.
            peers = sizes[numbers[is_same.sum(axis=1) == len(row) - 1]].max(initial=0)
            if sizes[number] > SHARED * peers:
                found.append(row)
    return np.reshape(found, (-1, profile.cells.shape[1] + 1))


def is_pasted(pasted: Array, block: TabularProblem) -> Mask:
    found = np.zeros(block.n_samples, np.bool_)
    for row in pasted:
        at = np.flatnonzero(_targets(block) == row[-1])
        found[at] |= np.all(dense(block.cells()[at]) == row[:-1], axis=1)
    return found


def _targets(table: TabularProblem) -> Array:
    return table.targets if table.labels is None else table.labels.astype(np.float64)
