"""What an examination of rows in memory needs, and what it returns. It may run on a worker."""

from collections.abc import Callable, Iterator, Sequence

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
    Trust,
)
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.table import Candidate, Weighted


@attrs.frozen(eq=False)
class Decision:
    """If all rows were examined, it has their exact `fit`, and the `sums` of its audit."""

    trust: Trust
    w: Array
    fit: Fit | None
    margin: float
    audit: Audit | None = None
    sums: tuple[Array, ...] = ()


@attrs.define
class Examiner:
    """`report` stays behind if the examiner is sent to a worker.

    Attributes:
        steps, warnings: Those of the examination so far.
    """

    challengers: Sequence[Challenger]
    estimator: RobustMeanEstimator
    domain: Projector
    start: Array
    facts: Facts
    rng: np.random.Generator
    rounds: int
    steps: list[Step] = attrs.field(factory=list)
    warnings: list[str] = attrs.field(factory=list)
    report: Callable[[Step], None] | None = attrs.field(default=None, init=False)

    def __reduce__(self) -> tuple[object, ...]:
        return Examiner, attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)

    def is_sample(self, problem: Problem) -> bool:
        return problem.n_samples < self.facts["n_samples"]

    def epsilon(self, problem: Problem) -> float:
        """A sample can hold more than its share of bad rows."""
        epsilon = self.facts["epsilon"]
        spread = 2 * np.sqrt(epsilon / problem.n_samples) * self.is_sample(problem)
        return float(min(epsilon + spread, (epsilon + 0.5) / 2))

    def record(self, rows: Weighted[Candidate], trust: Array, w: Array) -> None:
        shares = trust * rows.counts / (trust @ rows.counts)
        norm = float(np.linalg.norm(rows.problem.gradients(w).weighted_sum(shares)))
        kept = 1 - rows.dropped(trust) / rows.total
        self.steps.append(Step(len(self.steps) + 1, self.rounds + 1, w, norm, kept))
        if self.report is not None:
            self.report(self.steps[-1])

    def contest(
        self,
        rows: Weighted[Candidate],
        target: Candidate,
        views: tuple[Array, Array],
        surplus: float,
    ) -> Contest:
        w, trust, weight, features, gradients = map(
            _read_only, (target.w, target.trust, target.trust * rows.counts, *views)
        )
        return Contest(
            *(rows.problem, self.facts, w, trust, weight, features, gradients),
            lambda trust: _read_only(rows.fit(np.array(trust, float), target).misfits),
            lambda trust, scores, share: rows.without(trust, scores, share * surplus),
            self.estimator,
            self.rng,
        )

    def proposals(self, rows: Weighted[Candidate], contest: Contest) -> Iterator[Array]:
        for challenger in self.challengers:
            for proposal in challenger.propose(contest):
                trust = np.array(proposal, dtype=np.float64)
                if trust.shape != rows.counts.shape or not np.all((trust >= 0) & (trust <= 1)):
                    self.warnings.append(
                        f"The challenger {type(challenger).__name__} was ignored: a proposal must "
                        "hold one number from 0 to 1 for each row."
                    )
                elif trust @ rows.counts > 0:
                    yield trust * rows.everyone


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
