"""The rows of a linear classifier."""

import functools

import numpy as np

from rsco_core import Array, Projector, TabularProblem
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins.methods._tournament.columns import UnitRows
from rsco_plugins.methods._tournament.linear_rows import LinearRows
from rsco_plugins.methods._tournament.rows import Reading

# A label that had a chance of 2% is no surprise, however well the other rows fit.
_USUAL_NATS = 4.0
_MARGIN = 1.0


class LabelledRows(LinearRows):
    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        assert problem.labels is not None
        self.labels: Indices = problem.labels
        self.classes = max(problem.targets[0].size, 2)

    def _target_sizes(self) -> float:
        return 0.0

    def usual_misfit(self, reading: Reading) -> float:
        # A fit to separable rows has no scale, and nor have its errors.
        sizes = np.abs(z) if (z := reading.predictions).ndim == 1 else np.ptp(z, axis=1)
        return max(_USUAL_NATS, quantile(sizes, reading.trust * self.counts, 0.25))

    def null_loss(self, reading: Reading) -> float:
        shares = self.by_class(reading.trust) / (reading.trust @ self.counts)
        return float(-shares @ np.log(shares.clip(1e-300)))

    def has_optimum(self, trust: Array) -> bool:
        return np.array_equal(self.by_class(trust) > 0, self.by_class(self.everyone) > 0)

    def by_class(self, trust: Array) -> Array:
        return np.bincount(self.labels, trust * self.counts, self.classes).astype(np.float64)

    def wrong(self, z: Array) -> Mask:
        """Where another class beats the row's own by a whole margin."""
        if z.ndim == 1:
            return z * (2 * self.labels - 1) < -_MARGIN
        return np.asarray(z[np.arange(len(z)), self.labels] < z.max(axis=1) - _MARGIN)

    @functools.cached_property
    def unit_rows(self) -> UnitRows:
        return UnitRows(self.cells, self.counts * (self.remoteness < 1e6))

    def views(self, reading: Reading) -> tuple[Array, Array]:
        features, gradients = super().views(reading)
        return features[:, :-1], gradients

    def _slopes(self, reading: Reading) -> Array:
        slopes = super()._slopes(reading)
        return slopes if slopes.ndim == 1 else np.linalg.norm(slopes, axis=1)
