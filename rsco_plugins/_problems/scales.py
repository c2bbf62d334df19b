"""The robust scale of each column, on which a standardized penalty measures its coefficient."""

from collections.abc import Sequence

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block
from rsco_plugins._statistics import MAD, quantile


def column_scales(cells: Block, weights: Array, levels: Sequence[int] = ()) -> Array:
    """Of the finite cells. A level has the scale 1, and any column of two values their distance."""
    table = cells if isinstance(cells, np.ndarray) else scipy.sparse.csc_array(cells)
    scales, total = np.ones(cells.shape[1]), weights.sum()
    for at in np.setdiff1d(np.arange(len(scales)), levels):
        if isinstance(table, np.ndarray):
            values, held = table[:, at], weights
        else:
            stored = slice(*table.indptr[at : at + 2])
            held = weights[table.indices[stored]]
            values, held = np.append(table.data[stored], 0), np.append(held, total - held.sum())
        if (seen := np.isfinite(values) & (held > 1e-12 * total)).any():
            scales[at] = _scale(values[seen].astype(np.float64), held[seen])
    return scales


def _scale(values: Array, held: Array) -> float:
    """The median distance from the median, among the cells that differ from that."""
    offsets = values - quantile(values, held, 0.5)
    if not (others := offsets != 0).any():
        return abs(values[0]) or 1.0
    size = quantile(np.abs(offsets[others]), held[others], 0.5)
    return float(np.clip(size / MAD if np.ptp(offsets[others]) else size, 1e-100, 1e100))
