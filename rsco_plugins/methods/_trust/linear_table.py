"""The rows of a linear regression."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Projector, SmoothLoss, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, quantile, quantiles
from rsco_plugins.methods._trust.cells import FAR, Ranges
from rsco_plugins.methods._trust.coordinates import copies, is_tall, linear_views
from rsco_plugins.methods._trust.judge import Cells, Judge, NormalScores
from rsco_plugins.methods._trust.notices import RegressionAudit
from rsco_plugins.methods._trust.residuals import Residuals, least_losses, precisions
from rsco_plugins.methods._trust.table import FEW_ROWS, HUGE, Candidate, Table, Verdicts

_FOLDS = 5
# The level of significance for the largest residual.
_CALM = 0.02
# A row with so much less precision than the others says nothing of the noise.
_FAINT = 1e-4


class LinearTable(Table):
    problem: TabularProblem

    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        cells, y = problem.cells(), problem.targets
        self.is_tall = is_tall(cells, self.total)
        cells = dense(cells) if self.is_tall else cells
        self.ranges = ranges = Ranges.of_table(problem, cells, self.counts, self.room)
        self._standard = ranges.standard(np.asfortranarray(dense(cells)) if self.is_tall else cells)
        self._cells = Cells(problem, ranges, dense(self._standard) if self.is_tall else None)
        self._least = least_losses(problem.loss, y) * (factors := precisions(problem))
        self._is_faint = factors < _FAINT * quantile(
            factors, self.counts, 1 - self.room / self.total
        )
        self._residuals = Residuals.of(problem, self.counts, self.room)

        self._offsets = offsets = problem.predictions(np.zeros(problem.dim))
        # The residual at the start also shows a wild offset or precision.
        rest = np.column_stack([y, self._residuals(problem, offsets)[0], offsets])
        usual = Ranges.of(rest, self.counts, self.room)
        far_target, far_residual, far_offset = dense(usual.far(rest)).T > 0
        self._limits = np.array([usual.low[2], usual.high[2]]) if offsets.any() else None
        near = self.everyone * ~self._cells.far * ~far_offset
        self.probable = self.majority(near * ~self._cells.stray, near)
        rates = self._residuals.rates(problem, offsets)
        self._spread = usual.scale[1] / (quantile(rates, self.counts, 0.5) or 1)
        is_smooth = isinstance(problem.loss, SmoothLoss)
        self.exact = (1e-8 * usual.scale[1]) ** 2 if is_smooth else 1e-4 * usual.scale[1]
        self._is_remote = np.zeros(len(y), bool)
        if self.is_tall and self.total < FEW_ROWS:  # Too few to show that a column's tail is heavy.
            is_remote = np.abs(dense(self._standard)).max(axis=1) > FAR
            self._is_remote = is_remote & (self.counts @ is_remote <= self.budget)
        # Beside a pile of zeros every event has a far residual.
        is_piled = self._residuals.has_hurdle or self._residuals.are_shares
        is_far = far_target if is_piled else far_target | far_residual
        self.plain = self.majority(self.probable * ~(is_far | self._is_remote), self.probable)
        self.sizes = np.abs(dense(usual.standard(rest))).max(axis=1)
        if is_piled:  # Without most of the targets that lie off the pile, a fit would run off.
            sides = (y > 0, y < 1) if self._residuals.are_shares else (y > 0,)
            events = min(self.counts @ (self.plain * side) for side in sides) / 2
            self.trimmable = min(float(events) / self.budget, 1)
        rows, _, self.repeats = copies(self._standard, y, self.counts)
        # A row's copies share a fold, in any order.
        self._folds = np.cumsum(np.bincount(rows, self.counts) > 0)[rows] % _FOLDS

    def assess(self, trust: Array, w: Array) -> Candidate:
        losses = self.problem.row_losses(self.problem.predictions(w).clip(-HUGE, HUGE))
        misfits = np.where(np.abs(losses) < HUGE, losses - self._least, HUGE).clip(0, HUGE)
        # The rows of an exact fit tie, however they round.
        return Candidate(trust, w, misfits, misfits * (misfits > self.exact))

    def is_calm(self, fit: Candidate) -> bool:
        squares = self._residuals(self.problem, self.problem.predictions(fit.w))[0] ** 2
        most = scipy.special.chdtri(1, _CALM * self.repeats / self.total)
        return bool(np.max(squares * fit.trust) < most * self.mean(squares, fit.trust))

    def extent(self, fit: Candidate) -> float:
        z = (self.problem.predictions(fit.w) - self._offsets).clip(-HUGE, HUGE)
        z -= quantile(z, self.probable * self.counts, 0.5)
        return float(self.mean(z**2, self.probable) + self._spread**2)

    def views(self, fit: Candidate) -> tuple[Array, Array]:
        slopes = self.problem.loss.slopes(self.problem.predictions(fit.w), self.problem.targets)
        slopes = np.nan_to_num(slopes).clip(-HUGE, HUGE)
        return linear_views(self._standard, self.is_tall, slopes, fit.trust * self.counts)

    def audit(self, fit: Candidate, kept_bad: Array, rows: float) -> RegressionAudit:
        z = self.problem.predictions(fit.w).clip(-HUGE, HUGE)
        errors = self._residuals(self.problem, z)[0] / self._residuals.rates(self.problem, z)
        weights = fit.trust * self.counts
        parts = np.nan_to_num([errors, z - quantile(z, weights, 0.5)])
        spread = np.hypot(*quantiles(np.abs(parts.T), weights, 0.5)) / MAD + 1e-6 * self._spread
        lost = (self.everyone - fit.trust) * self.counts / self.total
        marks = self.ranges.far(self.problem.cells())
        spoiled = float(lost @ (marks.sum(axis=1) > 0))
        ours, ordinary = (
            self.mean(each.misfits, self.everyone) + self.exact
            for each in (fit, self.fit(self.everyone) if lost.any() else fit)
        )
        regret, bad_cells = ours / ordinary, np.asarray(lost @ marks)
        findings = self.ranges.findings(
            np.array([-np.inf, np.inf]) if self._limits is None else self._limits
        )
        return RegressionAudit(
            kept_bad, rows, regret, findings, self.ranges, float(spread), spoiled, bad_cells
        )

    def judge(self, fit: Candidate) -> tuple[Verdicts, Judge]:
        problem, counts = self.problem, self.counts / self.repeats / (1 + HUGE * self._is_faint)
        trust, z = fit.trust * self.probable, problem.predictions(fit.w).clip(-HUGE, HUGE)
        weights = (trust := trust if trust.any() else fit.trust) * counts
        judge = Judge(
            fit.w, self.ranges, self._residuals, NormalScores.of(z, weights), self._limits
        )
        if self.is_tall:
            judge = judge.stepped(self._cells, z, trust, counts)
        else:
            for fold in range(_FOLDS):
                if (seen := trust * (self._folds != fold)).any():
                    left_out = problem.predictions(self.fit(seen, fit).w).clip(-HUGE, HUGE)
                    z = np.where(seen < trust, left_out, z)
        verdicts = judge.verdicts(
            self._cells, z, np.minimum(weights, trust), np.maximum(np.sign(trust), ~self._is_remote)
        )
        verdicts = attrs.evolve(verdicts, variances=verdicts.variances + HUGE * self._is_faint)
        judge = judge.fanned(verdicts, z, weights)
        return judge.levelled(verdicts, z), judge
