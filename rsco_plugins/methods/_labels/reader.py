"""Reads any rows of a classifier in the units of those that were examined."""

from collections.abc import Iterator

import attrs
import numpy as np

from rsco_core import Array, TabularProblem
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Mask, quantile, quantiles
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.coordinates import is_tall
from rsco_plugins.methods._trust.residuals import precisions
from rsco_plugins.methods._trust.table import HUGE

# A cell so many standard deviations out wrecks the arithmetic, even if a fit explains its row.
_ABSURD = 1e6
# An offset or a precision so many times the usual is far, even if other rows share it.
_WILD = 1e3


@attrs.frozen(eq=False)
class Page:
    """Some rows in memory.

    Attributes:
        cells: In robust standard deviations, as are the `offsets`.
        oddness: A row's largest cell, if it has a far one; else 0.
        is_absurd: Whether it has an absurd cell, or a far offset or precision.
    """

    cells: Block
    offsets: Array
    labels: Indices
    oddness: Array
    is_absurd: Mask

    def spoiled(self, oddest: float) -> Mask:
        return (self.oddness > oddest) | self.is_absurd


@attrs.frozen(eq=False)
class Reader:
    """The ranges of the cells, and of the `indicators` in which a third value is odd.

    `extras` has those of the offset, and of the precision over the `usual` of its class.
    """

    ranges: Ranges
    indicators: Ranges
    is_tall: bool
    usual: Array
    extras: Ranges

    @staticmethod
    def of(problem: TabularProblem, counts: Array, room: float) -> "Reader":
        cells, factors = problem.cells(), precisions(problem)
        tall = is_tall(cells, counts.sum())
        usual = np.full(max(problem.targets[0].size, 2), HUGE)
        for label in np.unique(labels_of(problem)[counts > 0]):
            own = counts * (labels_of(problem) == label)
            usual[label] = quantile(factors, own * (factors > 0) + own / HUGE, 0.5) or HUGE
        ranges = Ranges.of_table(problem, cells := dense(cells) if tall else cells, counts, room)
        # Values that rows share, or that lie beside a rare one, may be the tail of a count.
        rarer = counts @ (cells == ranges.pairs[1]) if isinstance(cells, np.ndarray) else 0
        indicators = attrs.evolve(ranges, strays=np.floor(ranges.strays) * (rarer > room / 4))
        extras = Ranges.of(values := _extras(problem, usual), counts, room)
        most = _WILD * quantiles(np.abs(values), counts, 1 - room / counts.sum()).clip(1)
        extras = attrs.evolve(extras, low=extras.low.clip(-most), high=extras.high.clip(max=most))
        return Reader(ranges, indicators, tall, usual, extras)

    def pages(self, block: TabularProblem, size: int) -> Iterator[tuple[slice, Page]]:
        table, labels, extras = block.cells(), labels_of(block), _extras(block, self.usual)
        offsets = dense(self.extras.standard(extras))[:, 0]
        # A small precision does no harm.
        is_far = (extras > self.extras.high).any(axis=1) | (extras[:, 0] < self.extras.low[0])
        for at in (slice(first, first + size) for first in range(0, len(labels), size)):
            cells = dense(table[at]) if self.is_tall else table[at]
            standard = self.ranges.standard(cells)
            sizes = _largest(standard)
            is_absurd = is_far[at] | (sizes > _ABSURD)
            is_odd = is_absurd | self.ranges.far_rows(cells) | self.indicators.stray_rows(cells)
            yield at, Page(standard, offsets[at], labels[at], sizes.clip(1) * is_odd, is_absurd)


def _largest(cells: Block) -> Array:
    if isinstance(cells, np.ndarray):
        return np.asarray(np.abs(cells).max(axis=1))
    return abs(cells).max(axis=1).toarray().ravel()


def _extras(block: TabularProblem, usual: Array) -> Array:
    offsets = block.predictions(np.zeros(block.dim)).reshape(block.n_samples, -1)[:, 0]
    # Rounded, so that a factor on a whole class leaves no trace.
    ratios = (precisions(block) / usual[labels_of(block)]).clip(max=_ABSURD).round(6)
    return np.column_stack([offsets, ratios])


def labels_of(block: TabularProblem) -> Indices:
    labels = block.labels
    assert labels is not None
    return labels


def scores_of(block: TabularProblem, w: Array) -> Array:
    return by_class(block.predictions(w).clip(-(_ABSURD**2), _ABSURD**2))


def by_class(z: Array) -> Array:
    """A score for each class, also if there are two."""
    z = z.reshape(len(z), -1)
    return z if z.shape[1] > 1 else np.outer([-0.5, 0.5], z).T


def leads(scores: Array, labels: Indices) -> Array:
    """By how much each row's own class beats the best other."""
    others, rows = scores.T.copy(), np.arange(len(labels))
    own, others[labels, rows] = others[labels, rows], -np.inf
    return np.asarray(own - others.max(axis=0))
