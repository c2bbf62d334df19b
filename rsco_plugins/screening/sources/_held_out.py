"""Predicts each source's rows by a fit to other sources."""

from typing import cast

import numpy as np

from rsco_core import Array, DivisibleProblem, Projector
from rsco_plugins._data.groups import totals_by_group
from rsco_plugins._learners.refit import refit
from rsco_plugins._problems.linear import with_penalty_times
from rsco_plugins._statistics import Indices
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.screening._tables import (
    as_table,
    bounded,
    offsets_of,
    sample_size,
)
from rsco_plugins.screening.sources._naming import name_sources, with_only
from rsco_plugins.screening.sources._panel import FOLDS, TINY, Panel

# With so many rows a coefficient, the fits keep this little of the penalty, and no constraint.
_AMPLE, _OF_THE_PENALTY = 10, 1e-3


class HeldOut:
    """Rough fits to an even sample of the table. Each `trust` is in the rows of that sample.

    Columns that merely name a source are left aside, or its errors would pass for an effect. So
    is a penalty, where the rows allow, or its bias would pass for the fault of an outlying source.

    Attributes:
        rows: Those of the panel that are in the sample.
        sample, weights, sources: Their problem, weights and sources.
        table: That problem as it is fitted.
        is_shrunk: Whether the user's own fit has a penalty that these lack.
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
        self.is_used = ~name_sources(panel)
        self.table = self.sample if self.is_used.all() else with_only(self.is_used, self.sample)
        self.is_shrunk = False
        if len(self.rows) >= _AMPLE * table.dim:
            self._domain, given = Unconstrained(), self.table
            self.table = with_penalty_times(given, _OF_THE_PENALTY)
            self.is_shrunk = self.table is not given
        self.totals = totals_by_group(len(panel), self.sources, self.weights)
        self._offsets, self._outputs = offsets_of(table), table.targets[0].size

    def means(self, values: Array) -> Array:
        """Over each source's rows in the sample."""
        sums = totals_by_group(len(self.totals), self.sources, values * self.weights)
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
