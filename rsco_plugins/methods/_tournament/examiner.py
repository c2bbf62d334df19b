"""Holds a tournament on rows in memory. It may run on a worker, so it returns only plain values."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    Challenger,
    Contest,
    Facts,
    Fit,
    Problem,
    Projector,
    RobustMeanEstimator,
    Step,
    TabularProblem,
    Trust,
)
from rsco_plugins._learners.refit import refit
from rsco_plugins.challengers import GradientFilter
from rsco_plugins.methods._tournament.custom_rows import CustomRows
from rsco_plugins.methods._tournament.extension import LikeTheSample
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.linear_rows import LinearRows
from rsco_plugins.methods._tournament.notices import notices
from rsco_plugins.methods._tournament.rows import Reading, Rows
from rsco_plugins.methods._tournament.rule import Tournament

# No ranking is perfect, and one bad row that stays can hide the rest. Among labels a proposal is
# only a witness, so it may leave out more than any reading.
_SURPLUS, _SURPLUS_OF_LABELS = 1.15, 1.6
_LEAST_UNSPENT = 0.3
# A wide table has many real groups of like rows, which a proposal must have room for too.
_WIDE_SHARE = 0.1


@attrs.frozen(eq=False)
class Decision:
    """`fit` is exact if all rows were examined, and None otherwise."""

    trust: Trust
    w: Array
    fit: Fit | None
    margin: float
    steps: list[Step]
    warnings: tuple[str, ...]


@attrs.define
class Examiner:
    """`report` stays behind if the examiner is sent to a worker."""

    challengers: Sequence[Challenger]
    estimator: RobustMeanEstimator
    domain: Projector
    start: Array
    facts: Facts
    rng: np.random.Generator
    rounds: int
    report: Callable[[Step], None] | None = attrs.field(default=None, init=False)

    def __reduce__(self) -> tuple[object, ...]:
        return Examiner, attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)

    @np.errstate(all="ignore")  # Bad rows overflow, and get no trust.
    def __call__(self, problem: Problem) -> Decision:
        rows, faults, steps = self._rows(problem), list[str](), list[Step]()
        tournament = Tournament(rows, functools.partial(self._challenge, rows, faults))
        for reading in itertools.islice(tournament.rounds(), self.rounds):
            shares = reading.trust * rows.counts / (reading.trust @ rows.counts)
            norm = float(np.linalg.norm(problem.gradients(reading.w).weighted_sum(shares)))
            kept = 1 - rows.dropped(reading.trust) / rows.total
            steps.append(Step(len(steps) + 1, self.rounds + 1, reading.w, norm, kept))
            if self.report is not None:
                self.report(steps[-1])
        if rows.epsilon * rows.total < 1:
            winner = tournament.full = tournament.ordinary
        else:
            winner = self._filtered(tournament, tournament.winner())
            winner = rows.read(rows.without_remnants(winner.trust), winner)

        trust: Trust = winner.trust
        fit = None
        if isinstance(rows, LinearRows) and problem.n_samples < self.facts["n_samples"]:
            trust = LikeTheSample.of(rows, winner, tournament.ordinary)
        else:
            fit = refit(problem, winner.trust, self.domain, winner.w)
            winner = rows.assess(winner.trust, fit.w)
        found = notices(tournament, winner, self.facts["epsilon"])
        warnings = tuple(dict.fromkeys([*found, *faults]))
        return Decision(trust, winner.w, fit, tournament.margin(winner), steps, warnings)

    def _rows(self, problem: Problem) -> Rows:
        epsilon = self.facts["epsilon"]
        if "features" not in problem.offers:
            return CustomRows(problem, self.domain, self.start, epsilon)
        table = cast(TabularProblem, problem)
        if (size := problem.n_samples) < self.facts["n_samples"]:
            # A sample can hold more than its share of bad rows.
            epsilon = min(epsilon + 2 * np.sqrt(epsilon / size), (epsilon + 0.5) / 2)
        kind = LinearRows if table.labels is None else LabelledRows
        return kind(table, self.domain, self.start, epsilon)

    def _filtered(self, tournament: Tournament, winner: Reading) -> Reading:
        """The user's own estimator has the last word, if its fit loses no match by more."""
        rows = tournament.rows
        if "only_proposes" in self.facts or isinstance(rows, LabelledRows):
            return winner
        (trust,) = GradientFilter().propose(self._contest(rows, winner))
        if not rows.allows(trust):
            return winner
        return min(winner, rows.read(trust, winner), key=tournament.margin)

    def _contest(self, rows: Rows, target: Reading) -> Contest:
        features, gradients = rows.views(target)
        unspent = max(1 - rows.dropped(target.trust) / rows.budget, _LEAST_UNSPENT)
        surplus = _SURPLUS_OF_LABELS if isinstance(rows, LabelledRows) else _SURPLUS * unspent
        if isinstance(rows, LabelledRows) and not rows.is_tall:
            surplus = max(surplus, _WIDE_SHARE * rows.total / rows.budget)
        return Contest(
            rows.problem,
            self.facts,
            _read_only(target.w),
            _read_only(target.trust),
            _read_only(target.trust * rows.counts),
            _read_only(features),
            _read_only(gradients),
            lambda trust: _read_only(rows.read(np.array(trust, float), target).misfits),
            lambda trust, scores, share: rows.without(trust, scores, share * surplus),
            self.estimator,
            self.rng,
        )

    def _challenge(self, rows: Rows, faults: list[str], target: Reading) -> Iterator[Array]:
        contest = self._contest(rows, target)
        for challenger in self.challengers:
            for proposal in challenger.propose(contest):
                trust = np.array(proposal, dtype=np.float64)
                if trust.shape != rows.counts.shape or not np.all((trust >= 0) & (trust <= 1)):
                    faults.append(
                        f"The challenger {type(challenger).__name__} was ignored: a proposal must "
                        "hold one number from 0 to 1 for each row."
                    )
                elif trust @ rows.counts > 0:
                    yield trust * rows.everyone


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
