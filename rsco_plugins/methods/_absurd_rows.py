"""Finds the rows that are so large that an ordinary fit could not digest them."""

import functools
from typing import cast

import numpy as np

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Mask, quantiles

_GLANCE_ROWS = 501
# Past this many spreads from the median, an entry can only be an error.
_ABSURD = 1e6
_NEAR_OVERFLOW = 1e100


def without_absurd_rows(problem: Problem, weight: Array, epsilon: float) -> Array:
    """A trust of 0 for them, if they are few enough to be poison, and 1 for all others."""
    everyone = np.ones(problem.n_samples)
    if "features" not in problem.offers or epsilon == 0:
        return everyone
    table = cast(TabularProblem, problem)
    limits = table.on_sample(_GLANCE_ROWS, np.random.default_rng(0), _limits)
    found = table.per_row(functools.partial(_within, limits))
    trust = found() if callable(found) else found
    return trust if 1 - np.average(trust, weights=weight) <= 1.5 * epsilon else everyone


def _blocks(table: TabularProblem) -> tuple[Block, Array]:
    """X, and a column each for y, the offset, and the size that a precision gives the loss."""
    offset = table.predictions(np.zeros(table.dim))
    overflows = _NEAR_OVERFLOW**2 * (np.abs(table.row_losses(offset)) > _NEAR_OVERFLOW**2)
    return table.cells(), np.column_stack([table.targets, offset, overflows])


def _limits(sample: TabularProblem) -> list[tuple[Array, Array]]:
    """The median of each column, and the distance from it that is absurd."""
    weight, limits = sample.features.sample_weight, []
    for block in _blocks(sample):
        # A column that is mostly zero has no spread, and stays sparse.
        full = np.flatnonzero(weight @ block.astype(bool) >= weight.sum() / 2)
        median, spread, wide = np.zeros((3, block.shape[1]))
        median[full] = quantiles(dense(block[:, full]), weight, 0.5)
        with np.errstate(over="ignore"):
            distances = np.abs(dense(block[:, full]) - median[full])
            spread[full], wide[full] = (
                quantiles(distances, weight, level) for level in (0.5, 0.65)
            )
            # The wider quantile mends a collapsed median, unless absurd rows have taken it over.
            reach = np.where(wide / _NEAR_OVERFLOW < spread, wide, spread)
            # In a column that is mostly one value, an attack can fake any scale.
            limits.append((median, np.where(spread > 0, _ABSURD * reach, _NEAR_OVERFLOW)))
    return limits


def _within(limits: list[tuple[Array, Array]], rows: Problem) -> Array:
    blocks = zip(_blocks(cast(TabularProblem, rows)), limits, strict=True)
    with np.errstate(over="ignore"):
        absurd = [
            _outside(block, median - reach, median + reach) for block, (median, reach) in blocks
        ]
    return np.where(np.any(absurd, axis=0), 0.0, 1.0)


def _outside(block: Block, low: Array, high: Array) -> Mask:
    if isinstance(block, np.ndarray):
        return np.asarray(((block < low) | (block > high)).any(axis=1))
    entries = block.tocoo()
    outside = (entries.data < low[entries.col]) | (entries.data > high[entries.col])
    return np.isin(np.arange(block.shape[0]), entries.row[outside])
