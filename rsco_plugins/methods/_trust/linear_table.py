"""The rows of a linear regression."""

import numpy as np

from rsco_core import Array, Projector, SmoothLoss, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, quantile, quantiles
from rsco_plugins.methods._trust.cells import FAR, Ranges
from rsco_plugins.methods._trust.coordinates import is_tall, linear_views, row_numbers
from rsco_plugins.methods._trust.judge import Judge, NormalScores
from rsco_plugins.methods._trust.notices import Audit
from rsco_plugins.methods._trust.residuals import Residuals, least_losses, precisions
from rsco_plugins.methods._trust.table import FEW_ROWS, HUGE, Candidate, Table, Verdicts

_FOLDS = 5


class LinearTable(Table):
    problem: TabularProblem

    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        cells, y = problem.cells(), problem.targets
        self.is_tall = is_tall(cells, self.total)
        cells = dense(cells) if self.is_tall else cells
        self.ranges = ranges = Ranges.of(cells, self.counts, self.room)
        self._standard = ranges.standard(cells)
        farthest = np.abs(dense(self._standard)).max(axis=1) if self.is_tall else 0.0
        self._remoteness = np.maximum(farthest / 2, 1)
        self._least = least_losses(problem.loss, y) * precisions(problem)
        self._residuals = Residuals.of(problem, self.counts, self.room)

        self.probable = self.majority(self.everyone * ~ranges.improbable_rows(cells))
        self._offsets = offsets = problem.predictions(np.zeros(problem.dim))
        # The residual at the start also shows a wild offset or precision.
        rest = np.column_stack([y, self._residuals(problem, offsets)[0], offsets])
        usual = Ranges.of(rest, self.counts, self.room)
        rates = self._residuals.rates(problem, offsets)
        self._spread = usual.scale[1] / (quantile(rates, self.counts, 0.5) or 1)
        is_smooth = isinstance(problem.loss, SmoothLoss)
        self.exact = (1e-8 * usual.scale[1]) ** 2 if is_smooth else 1e-4 * usual.scale[1]
        is_plain = ~usual.improbable_rows(rest)
        if self.total < FEW_ROWS and np.sum(self.counts * (farthest > FAR)) <= self.budget:
            is_plain &= farthest <= FAR
        self.plain = self.majority(self.probable * is_plain, self.probable)
        self.sizes = np.abs(dense(usual.standard(rest))).max(axis=1)
        if self._residuals.has_hurdle:  # Without most targets above zero, a fit would run off.
            events = self.counts @ (self.plain * (y > 0)) / 2
            self.trimmable = min(float(events) / self.budget, 1)
        alike = row_numbers(self._standard), np.unique(y, return_inverse=True)[1]
        rows = np.unique(alike[0] * len(y) + alike[1], return_inverse=True)[1]
        self._folds = np.cumsum(np.bincount(rows, self.counts) > 0)[rows] % _FOLDS
        *others, copies = (np.bincount(group, self.counts)[group] for group in (*alike, rows))
        # Rows of a table of categories are alike by chance, and are no copies.
        self.repeats = max(quantile(copies * (copies == np.minimum(*others)), self.counts, 0.5), 1)

    def assess(self, trust: Array, w: Array) -> Candidate:
        losses = self.problem.row_losses(self.problem.predictions(w).clip(-HUGE, HUGE))
        misfits = np.where(np.abs(losses) < HUGE, losses - self._least, HUGE).clip(0, HUGE)
        # The rows of an exact fit tie, however they round.
        return Candidate(trust, w, misfits, misfits * (misfits > self.exact))

    def extent(self, fit: Candidate) -> float:
        """A row with far cells has less say, since any fit predicts far for it."""
        z = (self.problem.predictions(fit.w) - self._offsets).clip(-HUGE, HUGE)
        z = (z - quantile(z, self.probable * self.counts, 0.5)) / self._remoteness
        return float(self.mean(z**2, self.probable) + self._spread**2)

    def views(self, fit: Candidate) -> tuple[Array, Array]:
        slopes = self.problem.loss.slopes(self.problem.predictions(fit.w), self.problem.targets)
        slopes = np.nan_to_num(slopes).clip(-HUGE, HUGE)
        return linear_views(self._standard, self.is_tall, slopes, fit.trust * self.counts)

    def audit(self, fit: Candidate, kept_bad: Array, rows: float) -> Audit:
        z = self.problem.predictions(fit.w).clip(-HUGE, HUGE)
        errors = self._residuals(self.problem, z)[0] / self._residuals.rates(self.problem, z)
        weights = fit.trust * self.counts
        parts = np.nan_to_num([errors, z - quantile(z, weights, 0.5)])
        spread = np.hypot(*quantiles(np.abs(parts.T), weights, 0.5)) / MAD
        lost = (self.everyone - fit.trust) * self.counts / self.total
        marks = self.ranges.improbable(cells := self.problem.cells())
        spoiled = float(lost @ self.ranges.improbable_rows(cells))
        ours, ordinary = (
            self.mean(each.misfits, self.everyone) + self.exact
            for each in (fit, self.fit(self.everyone) if lost.any() else fit)
        )
        regret, bad_cells = ours / ordinary, np.asarray(lost @ marks)
        return Audit(kept_bad, rows, self.ranges, float(spread), regret, spoiled, bad_cells)

    def judge(self, fit: Candidate) -> tuple[Verdicts, Judge]:
        problem, counts, odd = self.problem, self.counts / self.repeats, self.probable == 0
        trust, z = fit.trust * self.probable, problem.predictions(fit.w)
        trust, z = trust if trust.any() else fit.trust, z.clip(-HUGE, HUGE)
        judge = Judge(fit.w, self.ranges, self._residuals, NormalScores.of(z, trust * counts))
        if self.is_tall:
            return judge.fit(problem, trust, counts, odd, self.plain > 0), judge
        # Copies of a row stay in one fold, and the order of the rows does not matter.
        for fold in range(_FOLDS):
            if (seen := trust * (self._folds != fold)).any():
                z = np.where(seen < trust, problem.predictions(self.fit(seen, fit).w), z)
        found = self._residuals(problem, z := z.clip(-HUGE, HUGE))
        return judge.fanned(problem, z, found, 0 * z, trust * counts, odd), judge
