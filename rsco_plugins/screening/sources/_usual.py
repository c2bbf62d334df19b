"""The rows of the sources that are trusted, stray errors and all, which show what is usual."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, quantile
from rsco_plugins.screening.sources._panel import TINY, Panel

_BINS = 64
_TILTS = np.concatenate([-np.geomspace(60, 0.01, 30), [0], np.geomspace(0.01, 60, 30)])


@attrs.frozen(eq=False)
class UsualRows:
    """These `rows` of the panel, with their `weights`. Values are given for all its rows."""

    panel: Panel
    rows: Indices
    weights: Array

    def mean(self, values: Array) -> float:
        return float(self.weights @ values.take(self.rows) / self.weights.sum())

    def quantile(self, values: Array, level: float) -> float:
        return quantile(values.take(self.rows), self.weights, level)

    def surprise(self, values: Array, totals: Array | None = None) -> Array:
        """Each source's mean of bounded values, on a scale where a usual row's is Gaussian.

        That is the signed root of twice Cramér's rate, so a few rare events convict no source.
        `totals` are what the sums are divided by, if not the sources' weights.
        """
        panel = self.panel
        values = values - self.mean(values)
        values /= np.max(np.abs(values) * (panel.weights > 0)) + TINY
        own = values.take(self.rows)
        bins = ((own + 1) * (_BINS / 2)).astype(np.intp)
        chances = np.bincount(bins, self.weights) + TINY
        points = np.bincount(bins, self.weights * own) / chances
        # The most extreme value is possible, even if no usual row has it.
        points, chances = np.append(points, [-1, 1]), np.append(chances, [0.5, 0.5])
        tilted = np.exp(np.outer(_TILTS, points)) * (chances / chances.sum())
        means = tilted @ points / (sums := tilted.sum(axis=1))
        roots = np.sign(_TILTS) * np.sqrt(2 * (_TILTS * means - np.log(sums)).clip(0))
        totals = panel.totals if totals is None else totals
        return np.asarray(np.interp(panel.sums(panel.weights * values) / totals, means, roots))
