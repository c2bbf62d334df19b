"""Warns of slips that spoil too many rows to be dropped, and would else pass in silence."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rsco_core import Array, DataWarning
from rsco_plugins._data.intake import is_frame
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._problems.fitted_rows import FittedRows
from rsco_plugins._statistics import Indices
from rsco_plugins.data_warnings import CommonCodeWarning, MisalignedIndexWarning

_SAMPLE = 500
# A code fills so many rows, and this share; the rest of its column has so many values.
_ROWS, _SHARE, _VALUES = 5, 0.02, 8


def misaligned(X: object, y: object, name: str = "y") -> Iterator[DataWarning]:
    """If a pandas frame and its targets have the same labels in another order."""
    ours, theirs = (getattr(each, "index", None) for each in (X, y))
    if not is_frame(X) or ours is None or theirs is None or not hasattr(theirs, "equals"):
        return
    if len(ours) == len(theirs) and not ours.equals(theirs) and {*ours} == {*theirs}:
        yield MisalignedIndexWarning(argument=name)


def codes(
    fitted: FittedRows, names: Sequence[str], filled: Mapping[int, Array]
) -> Iterator[DataWarning]:
    """Of a value that many trusted rows share, further from the others than those are wide.

    `filled` has the real cells of each column that has others too.
    """
    kept = np.flatnonzero(fitted.kept & (fitted.trust >= fitted.trust[fitted.kept].max() / 2))
    sample = kept[np.random.default_rng(0).random(len(kept)) < _SAMPLE / len(kept)]
    columns, cells = fitted.design.rows.on_sample(sample, _sorted_columns)
    for ordered in (cells, cells[::-1]):
        sizes = np.sum(ordered == ordered[0], axis=0)
        # A pile at zero is usual, as in an interaction with a level.
        is_piled = (sizes >= max(_ROWS, _SHARE * len(sample))) & (ordered[0] != 0)
        for at in np.flatnonzero(is_piled):
            code, others = ordered[0, at], ordered[sizes[at] :, at]
            if columns[at] in filled:
                others = others[np.isin(others, filled[columns[at]])]
            if len(np.unique(others)) >= _VALUES and abs(others[0] - code) > np.ptp(others):
                share = float(sizes[at] / len(sample))
                yield CommonCodeWarning(column=names[columns[at]], value=float(code), share=share)


def _sorted_columns(cells: Block) -> tuple[Indices, Array]:
    """Of a sparse table, only those that are mostly filled."""
    columns = np.arange(cells.shape[1])
    if not isinstance(cells, np.ndarray):
        columns = np.flatnonzero(2 * np.bincount(cells.indices) > cells.shape[0])
    return columns, np.sort(dense(cells[:, columns]), axis=0)
