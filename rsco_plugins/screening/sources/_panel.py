"""Rows of every source, in memory."""

from typing import cast

import numpy as np
import scipy

from rsco_core import Array, DivisibleProblem, GroupedProblem, TabularProblem
from rsco_plugins._data.groups import totals_by_group
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Mask, as_counts
from rsco_plugins.screening._tables import as_table, has_labels, without_precision

FOLDS = 5
# So many show any law that all sources share.
MANY_SOURCES = 1000
# Keeps a source without rows or information from dividing by zero.
TINY = 1e-150
# A smaller source cannot tell its offset from a stray error, and is left to the screening of rows.
FEWEST_ROWS = 3
# Of a large table a quarter is drawn, within these limits.
_SHARE, _LEAST_DRAWN, _MOST_CELLS = 0.25, 20_000, 20_000_000
# A source keeps about so many rows, however small its share. A median is taken of so many, or
# where most sources are smaller of at least the second number.
_OWN_ROWS, _FEWEST_PICKS = 31, 9


class Panel:
    """A per-row array has the rows on its last axis, and a per-source array the sources.

    Attributes:
        rows: Their numbers in the whole table.
        sources, folds: Each row's source, and each source's fold.
        weights: The rows' sample weights, with a mean of 1.
        shares: Each source's, of the whole table's weight.
        sizes: How many rows with weight each source has here.
        counts: How many rows of equal weight would be as precise as those.
        copies: How many times as many it has, if whole weights count repeated rows.
        stands_for: How many of the table's rows each of them stands for.
    """

    def __init__(self, table: TabularProblem, rng: np.random.Generator) -> None:
        grouped, weights = cast(GroupedProblem, table), table.features.sample_weight
        groups, count = grouped.groups, len(grouped.group_names)
        sizes, totals = (
            totals_by_group(count, groups, each) for each in (np.sign(weights), weights)
        )
        self.shares = np.asarray(totals / totals.sum())
        self.rows = _drawn(groups, weights > 0, sizes, table.dim, rng)
        if "mending" in table.offers and 2 * len(self.rows) > len(groups):  # It is in memory.
            self.rows = np.arange(len(groups))
        else:
            table = as_table(cast(DivisibleProblem, table).subset(self.rows))
            groups, weights = groups[self.rows], weights[self.rows]
        # The weight of a class has no say in what is believed.
        self.table = without_precision(table) if has_labels(table) else table
        self.cells, self.sources = table.cells(), groups
        present = np.flatnonzero(weights)
        self.weights = np.asarray(weights / weights[present].mean())
        self.sizes = np.bincount(groups[present], minlength=count)
        self.totals = self.sums(self.weights) + TINY
        self.counts = self.totals**2 / (self.sums(self.weights**2) + TINY)
        self.copies: Array = np.ones(count)
        if as_counts(weights) is weights:
            self.copies = np.maximum(self.sums(weights) / self.counts.clip(1), 1)
        self.stands_for = np.asarray(sizes / self.sizes.clip(1))

        # Short numbers sort faster.
        keys = groups[present].astype(np.min_scalar_type(count))
        self._ordered = present[np.argsort(keys, kind="stable")]
        self._edges = np.append(0, self.sizes.cumsum())
        width = int(np.clip(1.2 * len(present) / count, _FEWEST_PICKS, _OWN_ROWS)) | 1
        steps = (self.sizes[:, None] * (np.arange(width) + 0.5) / width).astype(np.intp)
        self._picks = self._ordered.take(self._edges[:-1, None] + steps, mode="clip")
        self.folds = self._dealt()

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def can_be_judged(self) -> Mask:
        return np.asarray(self.sizes >= FEWEST_ROWS)

    @property
    def varies(self) -> bool:
        """Whether the target does within some source. If not, each is a single observation."""
        y = self._targets
        return bool(np.any(self.weights * (y != y[self._picks[:, 0]][self.sources])))

    @property
    def ends(self) -> Indices:
        """An early row of each source that has any, and a late one; on the first axis."""
        return np.asarray(self._picks[self.sizes > 0][:, [0, -1]].T)

    def sums(self, values: Array) -> Array:
        if values.ndim > 1:
            return np.array([*map(self.sums, values)])
        return totals_by_group(len(self), self.sources, values)

    def cell_sums(self, factors: Array, sources: Indices | None = None) -> Array:
        """Of the cells times their rows' factors, with a row for each source, or for these."""
        parts = factors.take(self._ordered), self._ordered, self._edges
        members = scipy.sparse.csr_array(parts, (len(self), len(factors)))
        return dense(cast(Block, (members if sources is None else members[sources]) @ self.cells))

    def medians(self, values: Array) -> Array:
        """Of evenly spaced rows of each source."""
        return np.sort(values.take(self._picks), axis=1)[:, self._picks.shape[1] // 2]

    def by_row(self, values: Array) -> Array:
        return values.take(self.sources, axis=-1)

    def products(self, slopes: Array) -> Array:
        """Each row's with those of its fold. `slopes` has the shape (folds, outputs, columns)."""
        found = np.asarray(self.cells @ slopes.reshape(-1, slopes.shape[-1]).T)
        places = np.arange(len(found)) * len(slopes) + self.folds.take(self.sources)
        return found.reshape(-1, slopes.shape[1]).take(places, axis=0).T

    @property
    def _targets(self) -> Array:
        labels = self.table.labels
        return self.table.targets if labels is None else labels.astype(np.float64)

    def _dealt(self) -> Indices:
        """By falling weight. First rows break ties, so that the sources' names do not matter."""
        ranked, folds = np.lexsort([self._picks[:, 0], -self.shares]), np.empty(len(self), np.intp)
        folds[ranked] = np.arange(len(self)) % FOLDS
        return folds


def _drawn(
    groups: Indices, present: Mask, sizes: Array, dim: int, rng: np.random.Generator
) -> Indices:
    total = sizes.sum()
    wanted = min(max(_LEAST_DRAWN, _SHARE * total), max(_MOST_CELLS / dim, 20 * dim))
    chances = np.maximum(wanted / total, _OWN_ROWS / sizes.clip(1))
    if chances.min() >= 1:
        return np.flatnonzero(present)
    return np.flatnonzero(present & (rng.random(len(groups)) < chances.take(groups)))
