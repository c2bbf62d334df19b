"""What each kind of rows provides, and the decision that is drawn from it."""

import itertools
from collections.abc import Callable, Iterator
from typing import Protocol

from rsco_core import Array, Problem, Trust
from rsco_plugins._learners.refit import refit
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.examiner import Decision, Examiner
from rsco_plugins.methods._trust.table import Candidate, Weighted, everyone


class Inquiry(Protocol):
    """A tournament among some rows, and the law that judges them: of residuals, or of labels."""

    @property
    def table(self) -> Weighted[Candidate]: ...

    def rounds(self) -> Iterator[Candidate]:
        """The best fit after each round, until no other round is needed."""

    def answer(self) -> tuple[Candidate, Callable[[Problem], Array]]:
        """The fit to the rows that the law trusts, and the law as a function of any rows."""

    def margin(self, fit: Candidate) -> float:
        """By how much it loses its worst match."""

    def audit(self, fit: Candidate, rows: float) -> Audit:
        """Of a table of so many rows, if `fit` is to be the answer."""


def decide(inquiry: Inquiry, examiner: Examiner, problem: Problem) -> Decision:
    table, is_sample = inquiry.table, examiner.is_sample(problem)
    for fit in itertools.islice(inquiry.rounds(), examiner.rounds):
        examiner.record(table, fit.trust, fit.w)
    (fit, law), exact = inquiry.answer(), None
    rows = examiner.facts["n_samples"] if is_sample else table.total
    if examiner.facts["epsilon"] * rows < 1:
        fit, law = table.fit(table.everyone), everyone
    if not is_sample:
        exact = refit(problem, fit.trust, examiner.domain, fit.w)
        fit = table.assess(fit.trust, exact.w)
    audit = inquiry.audit(fit, rows)
    trust: Trust = law if is_sample else fit.trust
    sums = () if is_sample else audit.tally(problem, fit.w, fit.trust)
    return Decision(trust, fit.w, exact, inquiry.margin(fit), audit, sums)
