"""Decides which rows of a classifier to trust."""

import itertools
from collections.abc import Iterator
from typing import cast

from rsco_core import Array, Problem, Projector, TabularProblem, Trust
from rsco_plugins._learners.refit import refit
from rsco_plugins.methods._labels.extension import LikeTheSample
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.notices import notices
from rsco_plugins.methods._labels.rows import Reading
from rsco_plugins.methods._labels.rule import Tournament
from rsco_plugins.methods._trust.examiner import Decision, Examiner

# A proposal is only a witness, so it may leave out more than any reading.
_SURPLUS = 1.6
# A wide table has many real groups of like rows, which a proposal must have room for too.
_WIDE_SHARE = 0.1


def examine(examiner: Examiner, problem: Problem) -> Decision:
    setting = examiner.domain, examiner.start, examiner.epsilon(problem)
    rows = LabelledRows(cast(TabularProblem, problem), *setting)
    surplus = _SURPLUS if rows.is_tall else max(_SURPLUS, _WIDE_SHARE * rows.total / rows.budget)

    def challenge(target: Reading) -> Iterator[Array]:
        contest = examiner.contest(
            rows, target, rows.views(target), lambda t: rows.fit(t, target).misfits, surplus
        )
        return examiner.proposals(rows, contest)

    tournament = Tournament(rows, challenge)
    for reading in itertools.islice(tournament.rounds(), examiner.rounds):
        examiner.record(rows, reading.trust, reading.w)
    if rows.epsilon * rows.total < 1:
        winner = tournament.full = tournament.ordinary
    else:
        winner = tournament.winner()

    trust: Trust = winner.trust
    fit = None
    if examiner.is_sample(problem):
        trust = LikeTheSample.of(rows, winner, tournament.ordinary)
    else:
        fit = refit(problem, winner.trust, examiner.domain, winner.w)
        winner = rows.assess(winner.trust, fit.w)
    examiner.warnings[:0] = notices(tournament, winner, examiner.facts["epsilon"])
    return Decision(trust, winner.w, fit, tournament.margin(winner))


def completed(trust: Trust, problem: Problem, domain: Projector) -> Trust:
    """A decision on a sample of labels, once it knows the columns that the sample lacked."""
    if isinstance(trust, LikeTheSample) and trust.thin.any():
        return trust.knowing(refit(problem, trust, domain, trust.w, rough=True).w)
    return trust
