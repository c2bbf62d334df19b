"""The rows of a problem that offers only gradients, and perhaps losses."""

from typing import cast

import numpy as np

from rsco_core import Array, Problem, Projector, ValuedProblem
from rsco_plugins.methods._tournament import columns
from rsco_plugins.methods._tournament.rows import HUGE, Reading, Rows

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


class CustomRows(Rows):
    """A row's misfit is the square of its gradient, and its features are that at the start."""

    def __init__(self, problem: Problem, domain: Projector, start: Array, epsilon: float) -> None:
        super().__init__(problem, domain, start, epsilon)
        self._first = self._gradients(start)
        standard = columns.standardized(self._first, self.counts, self.room / self.total)[0]
        self.sizes = self.remoteness = columns.farthest(standard)
        self._origin, self._curvature = start, 1.0
        core = self.without(self.everyone, self.sizes)
        w = super().read(core).w
        # The curvature between the start and a first fit turns squared gradients into losses.
        chord = float(np.linalg.norm(w - start)) or 1.0
        bend = self.mean((self._gradients(w) - self._first) @ (w - start), core) / chord**2
        noise = np.sqrt(self.mean(np.sum(self._gradients(w) ** 2, axis=1), core) / problem.dim)
        self._origin, self._curvature = w, max(bend, noise / chord) or 1.0
        self._readings.clear()

    def assess(self, trust: Array, w: Array) -> Reading:
        return Reading(trust, w, self._losses(w), self._misfits(self._gradients(w)), trust)

    def null_misfits(self, reading: Reading) -> Array:
        return self._misfits(self._first)

    def pulls(self, reading: Reading, toward: Reading) -> Array:
        return self._gradients(reading.w) @ (reading.w - toward.w)

    def views(self, reading: Reading) -> tuple[Array, Array]:
        weights, gradients = reading.trust * self.counts, self._gradients(reading.w)
        gradients = np.where(weights[:, None] > 0, gradients, 0)
        unit = np.sqrt(self.mean(np.mean(gradients**2, axis=1), reading.trust)) or 1.0
        first = self._first
        if self.problem.dim > self.total / 2:
            first = columns.UnitRows(first, weights).sketch(weights)
        return columns.whitened(first, weights), gradients / unit

    def _gradients(self, w: Array) -> Array:
        return self.problem.gradients(w).to_array().clip(-1e60, 1e60)

    def _misfits(self, gradients: Array) -> Array:
        return np.asarray(np.mean(gradients**2, axis=1) / (2 * self._curvature)).clip(0, HUGE)

    def _losses(self, w: Array) -> Array:
        if "losses" in self.problem.offers:
            return cast(ValuedProblem, self.problem).losses(w).clip(-HUGE, HUGE)
        # Only differences of losses matter, and they are integrals of gradients.
        half = (w - self._origin) / 2
        slopes = [self._gradients(w + (node - 1) * half) @ half for node in _NODES]
        return np.asarray(np.nan_to_num(_NODE_WEIGHTS @ slopes).clip(-HUGE, HUGE))
