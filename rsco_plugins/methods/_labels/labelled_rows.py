"""The rows of a linear classifier."""

import functools
from collections.abc import Iterator

import numpy as np

from rsco_core import Array, Projector, TabularProblem
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins.methods._labels.columns import ABSURD
from rsco_plugins.methods._labels.linear_rows import LinearRows
from rsco_plugins.methods._labels.rows import Reading
from rsco_plugins.methods._trust.coordinates import UnitRows, linear_views, row_numbers

# A label that had a chance of 2% is no surprise, however well the other rows fit.
_USUAL_NATS = 4.0
_ORDINARY = 3.0
_MARGIN = 1.0
_WIDE_MARGIN = 0.5  # of the median lead


class LabelledRows(LinearRows):
    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        assert problem.labels is not None
        self.labels: Indices = problem.labels
        self.classes = max(problem.targets[0].size, 2)
        self.repeats = self._repeats()

    def _repeats(self) -> float:
        """The usual count of a row's copies. Like rows whose labels differ are no copies."""
        points = row_numbers(self.cells)
        pairs = np.unique(points * self.classes + self.labels, return_inverse=True)[1]
        alike, copies = (np.bincount(group, self.counts)[group] for group in (points, pairs))
        return max(quantile(copies * (copies == alike), self.counts, 0.5), 1.0)

    def usual_misfit(self, reading: Reading) -> float:
        # A fit to separable rows has no scale, and nor have its errors.
        sizes = np.abs(z) if (z := reading.predictions).ndim == 1 else np.ptp(z, axis=1)
        level = 0.25 if self.is_tall else 0.9
        return max(_USUAL_NATS, quantile(sizes, reading.trust * self.counts, level))

    def null_misfits(self, reading: Reading) -> Array:
        shares = self.by_class(reading.trust) / (reading.trust @ self.counts)
        return np.asarray(-np.log(shares.clip(1e-300))[self.labels])

    def has_optimum(self, trust: Array) -> bool:
        return np.array_equal(self.by_class(trust) > 0, self.by_class(self.everyone) > 0)

    def by_class(self, trust: Array) -> Array:
        return np.bincount(self.labels, trust * self.counts, self.classes).astype(np.float64)

    def classes_lost(self, reading: Reading) -> Indices:
        """Those of which it drops most rows."""
        return np.flatnonzero(self.by_class(reading.trust) < self.by_class(self.everyone) / 2)

    def wrong(self, rival: Reading, reading: Reading) -> Iterator[Mask]:
        """The rows that the rival gets wrong, even with its concession to the reading.

        In a wide table a group can hide at the boundary, and still win a large lead for itself.
        So there a second list adds the rows that lose such a lead.
        """
        own = self._leads(rival.predictions)
        yield (wrong := np.maximum(own, self._leads(self.conceded(rival, reading))) < -_MARGIN)
        if not self.is_tall:
            small = _WIDE_MARGIN * quantile(own, rival.trust * self.counts, 0.5)
            yield wrong | ((own < small) & (self._leads(reading.predictions) - own > small / 2))

    def rests_on_a_small_class(self, rival: Reading, group: Array) -> bool:
        """Whether the rival gives ordinary rows to a larger class that could be all poison."""
        weights, z = group * self.counts * (self.remoteness < _ORDINARY), rival.predictions
        given = np.bincount(z > 0 if z.ndim == 1 else z.argmax(axis=1), weights, self.classes)
        sizes = self.by_class(self.everyone)
        is_small = (given < sizes) & (sizes <= self.room + self.budget / 2)
        return bool(given @ is_small > group @ self.counts / 2)

    def _leads(self, z: Array) -> Array:
        """By how much each row's own class beats the best other."""
        y = self.problem.targets
        return np.asarray(y * z if z.ndim == 1 else z[y > 0] - np.where(y > 0, -np.inf, z).max(1))

    @functools.cached_property
    def unit_rows(self) -> UnitRows:
        return UnitRows(self.cells, self.counts * (self.remoteness < ABSURD))

    def views(self, reading: Reading) -> tuple[Array, Array]:
        weights = reading.trust * self.counts
        features, gradients = linear_views(self.cells, self.is_tall, self._slopes(reading), weights)
        return features[:, :-1], gradients

    def _slopes(self, reading: Reading) -> Array:
        slopes = super()._slopes(reading)
        return slopes if slopes.ndim == 1 else np.linalg.norm(slopes, axis=1)
