"""The rows of a problem that offers only gradients, and perhaps losses."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from rsco_core import Array, Problem, Projector, ValuedProblem
from rsco_plugins._statistics import quantile
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.coordinates import UnitRows, whitened
from rsco_plugins.methods._trust.table import HUGE, Candidate, Table, Verdicts

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


class CustomTable(Table):
    """A row's misfit is the square of its gradient, and its features are that at the start."""

    def __init__(self, problem: Problem, domain: Projector, start: Array, epsilon: float) -> None:
        super().__init__(problem, domain, start, epsilon)
        self._first = _gradients(problem, start)
        usual = Ranges.of(self._first, self.counts, self.room)
        self.sizes = np.abs((self._first - usual.center) / usual.scale).max(axis=1)
        self.probable, self._origin, self._curvature = self.everyone, start, 1.0
        inner = self.without(self.everyone, self.sizes)
        self.plain = self.majority(self.everyone * ~usual.far_rows(self._first), inner)
        w = self.fit(inner).w
        # The curvature between the start and a first fit turns squared gradients into losses.
        chord, gradients = float(np.linalg.norm(w - start)) or 1.0, _gradients(problem, w)
        bend = self.mean((gradients - self._first) @ (w - start), inner) / chord**2
        noise = np.sqrt(self.mean(np.mean(gradients**2, axis=1), inner))
        self._origin, self._curvature = w, max(bend, noise / chord) or 1.0
        self._fits.clear()

    def assess(self, trust: Array, w: Array) -> Candidate:
        misfits = np.mean(_gradients(self.problem, w) ** 2, axis=1) / (2 * self._curvature)
        if "losses" in self.problem.offers:
            losses = cast(ValuedProblem, self.problem).losses(w)
        else:  # Only differences of losses matter, and they are integrals of gradients.
            half = (w - self._origin) / 2
            slopes = [_gradients(self.problem, w + (node - 1) * half) @ half for node in _NODES]
            losses = np.nan_to_num(_NODE_WEIGHTS @ slopes)
        return Candidate(trust, w, losses.clip(-HUGE, HUGE), misfits.clip(0, HUGE))

    def views(self, fit: Candidate) -> tuple[Array, Array]:
        weights, first = fit.trust * self.counts, self._first
        gradients = np.where(weights[:, None] > 0, _gradients(self.problem, fit.w), 0)
        unit = np.sqrt(self.mean(np.mean(gradients**2, axis=1), fit.trust)) or 1.0
        if self.problem.dim > self.total / 2:
            first = UnitRows.of(first, weights).sketch(weights)
        return whitened(first, weights), gradients / unit

    def audit(self, fit: Candidate, kept_bad: Array, rows: float) -> Audit:
        return Audit(kept_bad, rows, regret=1.0, findings={})

    def judge(self, fit: Candidate) -> tuple[Verdicts, Callable[[Problem], Verdicts]]:
        lengths = np.linalg.norm(_gradients(self.problem, fit.w), axis=1)
        small = quantile(lengths, self.counts, 1 - self.room / self.total) / 10
        judge = functools.partial(_verdicts, fit.w, small + 1 / HUGE)
        return judge(self.problem), judge


def _gradients(problem: Problem, w: Array) -> Array:
    return problem.gradients(w).to_array().clip(-1e60, 1e60)


def _verdicts(w: Array, least: float, problem: Problem) -> Verdicts:
    """The residual is the log of the gradient's length. Small ones are a pile at zero."""
    lengths = np.linalg.norm(_gradients(problem, w), axis=1)
    logs, strata = np.log(lengths.clip(least)), (lengths <= least).astype(np.intp)
    return Verdicts(np.tile(logs, (3, 1)), 0 * logs, lengths >= 0, strata, 1e-9)
