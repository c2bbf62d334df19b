"""The inquiry into the rows of a regression, or of a custom problem."""

from collections.abc import Callable, Iterator
from typing import cast

from rsco_core import Array, Contest, Problem, TabularProblem
from rsco_plugins.challengers import GradientFilter
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.custom_table import CustomTable
from rsco_plugins.methods._trust.examiner import Examiner
from rsco_plugins.methods._trust.linear_table import LinearTable
from rsco_plugins.methods._trust.table import Candidate
from rsco_plugins.methods._trust.tournament import Tournament

# No ranking is perfect, and one bad row that stays can hide the rest.
_SURPLUS = 1.15


class ResidualInquiry:
    table: LinearTable | CustomTable

    def __init__(self, examiner: Examiner, problem: Problem) -> None:
        setting = examiner.domain, examiner.start, examiner.epsilon(problem)
        if "features" in problem.offers:
            self.table = LinearTable(cast(TabularProblem, problem), *setting)
        else:
            self.table = CustomTable(problem, *setting)
        self._examiner = examiner
        self._tournament = Tournament(
            self.table, lambda target: examiner.proposals(self.table, self._contest(target))
        )

    def rounds(self) -> Iterator[Candidate]:
        for answer in self._tournament.rounds():
            self._best = answer
            yield answer.fit

    def answer(self) -> tuple[Candidate, Callable[[Problem], Array]]:
        examiner, table, fit = self._examiner, self.table, self._best.fit
        if not examiner.is_sample(table.problem) and "only_proposes" not in examiner.facts:
            # The user's own estimator has the last word, if its fit loses no match by more.
            (kept,) = GradientFilter().propose(self._contest(fit))
            if table.dropped(kept) <= table.room:
                fit = min(fit, table.fit(kept, fit), key=self.margin)
        return fit, self._best.of_any_rows()

    def margin(self, fit: Candidate) -> float:
        return self._tournament.margin(fit)

    def audit(self, fit: Candidate, rows: float) -> Audit:
        table = self.table
        kept_bad = self._best.shares(table) - table.dropped(fit.trust) / table.total
        return table.audit(fit, kept_bad, rows)

    def _contest(self, target: Candidate) -> Contest:
        return self._examiner.contest(self.table, target, self.table.views(target), _SURPLUS)
