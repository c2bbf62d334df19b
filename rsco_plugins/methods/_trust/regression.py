"""Decides which rows of a regression, or of a custom problem, to trust."""

import itertools
from typing import cast

from rsco_core import Contest, Problem, TabularProblem, Trust
from rsco_plugins._learners.refit import refit
from rsco_plugins.challengers import GradientFilter
from rsco_plugins.methods._trust.custom_table import CustomTable
from rsco_plugins.methods._trust.examiner import Decision, Examiner
from rsco_plugins.methods._trust.linear_table import LinearTable
from rsco_plugins.methods._trust.table import Candidate, everyone
from rsco_plugins.methods._trust.tournament import Tournament

# No ranking is perfect, and one bad row that stays can hide the rest.
_SURPLUS = 1.15


def examine(examiner: Examiner, problem: Problem) -> Decision:
    setting = examiner.domain, examiner.start, examiner.epsilon(problem)
    table: LinearTable | CustomTable
    if "features" in problem.offers:
        table = LinearTable(cast(TabularProblem, problem), *setting)
    else:
        table = CustomTable(problem, *setting)

    def contest(target: Candidate) -> Contest:
        views = table.views(target)
        return examiner.contest(
            table, target, views, lambda t: table.fit(t, target).misfits, _SURPLUS
        )

    tournament = Tournament(table, lambda target: examiner.proposals(table, contest(target)))
    for answer in itertools.islice(tournament.rounds(), examiner.rounds):
        examiner.record(table, answer.fit.trust, answer.fit.w)
    fit, exact, shares = answer.fit, None, answer.shares(table)
    is_sample = examiner.is_sample(problem)
    rows = examiner.facts["n_samples"] if is_sample else table.total
    if is_under_a_row := examiner.facts["epsilon"] * rows < 1:
        fit = table.fit(table.everyone)
    if is_sample:
        trust: Trust = everyone if is_under_a_row else answer.of_any_rows()
    else:
        if not is_under_a_row and "only_proposes" not in examiner.facts:
            # The user's own estimator has the last word, if its fit loses no match by more.
            (kept,) = GradientFilter().propose(contest(fit))
            if table.dropped(kept) <= table.room:
                fit = min(fit, table.fit(kept, fit), key=tournament.margin)
        exact = refit(problem, trust := fit.trust, examiner.domain, fit.w)
        fit = table.assess(fit.trust, exact.w)
    audit = table.audit(fit, shares - table.dropped(fit.trust) / table.total, rows)
    sums = audit.tally(problem, fit.w, fit.trust) if exact else ()
    return Decision(trust, fit.w, exact, tournament.margin(fit), audit, sums)
