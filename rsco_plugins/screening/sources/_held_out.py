"""Predicts each source's rows by a fit to other sources."""

from typing import cast

import numpy as np
import scipy

from rsco_core import Array, DivisibleProblem, MendableProblem, Projector, TabularProblem
from rsco_plugins._data.groups import totals_by_group
from rsco_plugins._learners.refit import refit
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.screening._tables import (
    as_table,
    bounded,
    filled_columns,
    offsets_of,
    sample_size,
)
from rsco_plugins.screening.sources._panel import FOLDS, TINY, Panel


class HeldOut:
    """Rough fits to an even sample of the table. Each `trust` is in the rows of that sample.

    Columns that merely name a source are left aside, or its errors would pass for an effect.

    Attributes:
        rows: Those of the panel that are in the sample.
        sample, weights, sources: Their problem, weights and sources.
        table: That problem as it is fitted.
        is_used: For each column, whether it is fitted.
        w: The last fit to all folds.
    """

    def __init__(
        self, panel: Panel, domain: Projector, start: Array, rng: np.random.Generator
    ) -> None:
        self._panel, self._domain, self.w, table = panel, domain, start, panel.table
        self.rows = _drawn(panel, sample_size(table.dim), rng)
        self.weights, self.sources = panel.weights[self.rows], panel.sources[self.rows]
        self.sample = table
        if len(self.rows) < table.n_samples:
            self.sample = as_table(cast(DivisibleProblem, table).subset(self.rows))
        self.is_used = ~_name_sources(panel)
        self.table = self.sample if self.is_used.all() else _only(self.is_used, self.sample)
        self.totals = totals_by_group(len(panel), self.sources, self.weights)
        self._offsets, self._outputs = offsets_of(table), table.targets[0].size

    def means(self, values: Array) -> Array:
        """Over each source's rows in the sample."""
        sums = np.bincount(self.sources, values * self.weights, len(self.totals))
        return np.asarray(sums / (self.totals + TINY))

    def fit(self, trust: Array) -> Array:
        """The slopes of the columns that are left aside are 0."""
        trust = trust if trust @ self.weights > 0 else np.ones(len(trust))
        w = refit(self.table, trust, self._domain, self.w, rough=True).w.reshape(self._outputs, -1)
        w[:, : len(self.is_used)] *= self.is_used
        return w.ravel()

    def predictions(self, trust: Array) -> Array:
        """Of all the panel's rows, with the outputs on the first axis."""
        panel, width = self._panel, len(self.is_used)
        folds = panel.folds[self.sources]
        fits = np.reshape(
            [self.fit(trust * (folds != fold)) for fold in range(FOLDS)], (FOLDS, self._outputs, -1)
        )
        intercepts = fits[:, :, width:].sum(axis=2)[panel.folds].T
        return bounded(
            panel.products(fits[:, :, :width]) + panel.by_row(intercepts) + self._offsets
        )


def _drawn(panel: Panel, size: int, rng: np.random.Generator) -> Indices:
    if size >= panel.sizes.sum():
        return np.flatnonzero(panel.weights)
    chances = panel.by_row(panel.stands_for * size / (panel.stands_for @ panel.sizes))
    return np.flatnonzero((rng.random(len(chances)) < chances) & (panel.weights > 0))


def _name_sources(panel: Panel) -> Mask:
    """The columns that vary in one source alone, if most sources have such a column."""
    cells, count = panel.cells, np.count_nonzero(panel.sizes)
    none = np.zeros(cells.shape[1], bool)
    if 2 * cells.shape[1] <= count or "mending" not in panel.table.offers:
        return none
    present = np.flatnonzero(panel.weights)
    if isinstance(cells, np.ndarray):  # A scaled 0/1 column has another usual value.
        one_each = present[np.unique(panel.sources[present], return_index=True)[1]]
        is_unusual = cells != np.median(cells[one_each], axis=0)
        for column, real in filled_columns(panel.table).items():
            if len(real):  # A cell that was filled in shows no level.
                is_unusual[:, column] = np.isin(cells[:, column], real[real != np.median(real)])
        cells = scipy.sparse.csr_array(is_unusual)
    rows, columns = cells[present].nonzero()
    places = panel.sources[present[rows]], columns
    marks = scipy.sparse.csc_array((np.ones(len(rows)), places), (len(panel), len(none)))
    is_own = np.diff(marks.indptr) == 1
    owners = np.unique(marks.indices[marks.indptr[:-1][is_own]])
    return is_own if 2 * len(owners) > count else none


def _only(is_used: Mask, table: TabularProblem) -> TabularProblem:
    """With zeros in the other columns."""
    cells = table.cells() @ scipy.sparse.diags_array(1.0 * is_used, format="csr")
    return cast(MendableProblem, table).mended(cast(Array, cells), np.zeros((0, 0), bool))
