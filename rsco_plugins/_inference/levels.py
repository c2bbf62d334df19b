"""How many rows use each coefficient's level, so that a summary can name the rare ones."""

from typing import cast

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._statistics import Mask, quantiles

_SAMPLE = 1000


def level_sizes(fitted: Fitted) -> tuple[Array, Mask]:
    """The weight of the rarer side of each coefficient's level, however it is coded; or inf.

    Also whether that side is the reference level.
    """
    rows, weights, total = fitted.design.rows, fitted.weights, fitted.sample_weight.sum()
    kept = np.flatnonzero(fitted.kept)
    sample = kept[:: 1 + len(kept) // _SAMPLE]
    usual, least = rows.on_sample(
        sample, lambda cells: [quantiles(dense(cells), weights[sample], at) for at in (0.5, 0)]
    )

    def moments(cells: Block, weights: Array, everyone: Array) -> Array:
        """The weights off the usual value and off the least; and which columns are indicators."""
        sums = [everyone @ cast(Block, _less(cells, values) != 0) for values in (usual, least)]
        steps, weights = _less(cells[at := np.flatnonzero(weights)], least), weights[at]
        marks = cast(Block, steps != 0)
        sums += [weights @ each for each in (steps, cast(Block, steps * steps))]
        return np.vstack([np.array(sums), dense(cast(Block, marks.T @ (marks * weights[:, None])))])

    found = rows.total(moments, weights, fitted.sample_weight)
    (sizes, marked, first, second), shared = found[:4], found[4:]
    is_indicator = (first != 0) & np.isclose(first**2, shared.diagonal() * second, 1e-9, 0)
    references = np.full(len(sizes), np.inf)
    for levels in _exclusive_runs(is_indicator, shared):
        rest = total - marked[levels].sum()
        references[levels] = rest if rest > 1e-9 * total else np.inf
    is_reference = (references < sizes) & fitted.design.intercept
    sizes = np.where(is_reference, references, np.where(sizes <= total / 2, sizes, np.inf))
    width, outputs = fitted.design.width, len(fitted.w)
    return (
        np.tile(np.append(sizes, np.inf)[:width], outputs),
        np.tile(np.append(is_reference, False)[:width], outputs),
    )


def _less(cells: Block, values: Array) -> Block:
    """A sparse table stays sparse where the values are 0."""
    if isinstance(cells, np.ndarray):
        return np.asarray(cells - values)
    ones = scipy.sparse.csr_array(np.ones((cells.shape[0], 1)))
    return cast(Block, cells - ones @ scipy.sparse.csr_array(values[None]))


def _exclusive_runs(is_indicator: Mask, shared: Array) -> list[list[int]]:
    """Adjacent indicators that no row shares are one column's levels, less the reference."""
    runs = [list[int]()]
    for at in np.flatnonzero(is_indicator).tolist():
        if runs[-1][-1:] != [at - 1] or shared[at, runs[-1]].any():
            runs.append([])
        runs[-1].append(at)
    return [run for run in runs if len(run) > 1]
