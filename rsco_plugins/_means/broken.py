"""Rows that hold NaN or an infinity."""

import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data import kernels
from rsco_plugins._data.intake import is_frame
from rsco_plugins._data.rows import Block, LocalRows, Rows
from rsco_plugins._statistics import Mask


def broken_rows(rows: Rows) -> Mask:
    found = _is_broken(rows.block) if isinstance(rows, LocalRows) else rows.stack(_is_broken)
    return found.astype(bool)


def refusal(X: object, rows: Rows, broken: Mask) -> ValueError:
    row = int(broken.argmax())
    column, value = rows.on_sample(np.array([row]), kernels.first_not_finite)[0]
    error = _checks.not_finite("X", value, row, int(column))
    name = f" That is {[*getattr(X, 'columns', ())][int(column)]!r}." if is_frame(X) else ""
    return ValueError(
        f'{error}{name} To count such rows among the bad ones, pass non_finite="drop".'
    )


def zeroed(X: object, rows: Rows) -> Rows:
    """A copy with 0 in those cells, since even a weight of zero would not hide them."""
    if isinstance(rows, LocalRows):
        return LocalRows(_zeroed(rows.block))
    from rsco_plugins._data.dask_rows import DaskRows, with_known_chunks

    return DaskRows(with_known_chunks("X", X).map_blocks(_zeroed))


def _is_broken(block: Block) -> Array:
    if isinstance(block, np.ndarray):
        return np.asarray(~np.isfinite(block).all(axis=1))
    return np.asarray(kernels.first_not_finite(block)[:, 0] >= 0)


def _zeroed(block: Block) -> Block:
    copy = block.copy()
    values = copy if isinstance(copy, np.ndarray) else copy.data
    values[~np.isfinite(values)] = 0
    return copy
