"""The `Sample` that the stages get: its fits, its challengers and its memory."""

import abc
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar, TypeVarTuple, cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    Candidate,
    Challenger,
    Contest,
    DataWarning,
    Facts,
    Problem,
    Projector,
    RobustMeanEstimator,
    Sample,
    Step,
)
from rsco_plugins._problems.linear import rough_fits
from rsco_plugins.data_warnings import IgnoredChallengerWarning
from rsco_plugins.screening._budget import Budget, read_only
from rsco_plugins.screening._tables import sample_weights

_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")


@attrs.frozen(eq=False)
class Setup:
    """What a sample needs of the run. `report` stays behind if it is sent to a worker."""

    challengers: Sequence[Challenger]
    estimator: RobustMeanEstimator
    domain: Projector
    origin: Array
    facts: Facts
    rng: np.random.Generator
    rounds: int
    report: Callable[[Step], None] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Setup, attrs.astuple(self, recurse=False)[:-1]


class PreparedSample(Budget, abc.ABC):
    """A subclass knows the losses of one kind of problem.

    Attributes:
        fitted: The problem that its candidates fit.
        proposed, steps, warnings: Those of the search so far.
    """

    def __init__(self, problem: Problem, fitted: Problem, setup: Setup) -> None:
        self.problem, self.fitted, self._setup = problem, fitted, setup
        self.facts, self.rng, self.rounds = setup.facts, setup.rng, setup.rounds
        self.origin = read_only(setup.origin)
        self.is_whole = problem.n_samples >= self.facts["n_samples"]
        epsilon = self.facts["epsilon"]
        spread = 0.0 if self.is_whole else 2 * np.sqrt(epsilon / problem.n_samples)
        weights = sample_weights(problem, setup.origin)
        super().__init__(weights, float(min(epsilon + spread, (epsilon + 0.5) / 2)))
        self.proposed: list[Candidate] = []
        self.steps: list[Step] = []
        self.warnings: list[DataWarning] = []
        self._fits: dict[bytes, Candidate] = {}
        self._shared: dict[Hashable, object] = {}

    @property
    @abc.abstractmethod
    def is_tall(self) -> bool: ...

    @property
    @abc.abstractmethod
    def repeats(self) -> float: ...

    @property
    def tolerance(self) -> float:
        return 0.0

    @abc.abstractmethod
    def assess(self, trust: Array, w: Array) -> Candidate: ...

    @abc.abstractmethod
    def _views(self, fit: Candidate) -> tuple[Array, Array]:
        """The features and the gradients that challengers see."""

    def fit(self, trusts: Sequence[Array], near: Sequence[Candidate], /) -> list[Candidate]:
        copies = [np.array(trust, np.float64) for trust in trusts]
        keys = [trust.tobytes() for trust in copies]
        given = zip(keys, copies, near, strict=True)
        if new := {key: (trust, fit.w) for key, trust, fit in given if key not in self._fits}:
            due, starts = zip(*new.values(), strict=True)
            found = rough_fits(self.fitted, due, self._setup.domain, starts)
            self._fits.update(zip(new, map(self.assess, due, found), strict=True))
        return [self._fits[key] for key in keys]

    def fit_one(
        self, trust: Array, near: Candidate | None = None, /, *, remember: bool = True
    ) -> Candidate:
        trust = np.array(trust, np.float64)  # A copy, since the caller may go on to change its own.
        if remember and (key := trust.tobytes()) in self._fits:
            return self._fits[key]
        fit = self.assess(trust, self._minimizer(trust, self.origin if near is None else near.w))
        if remember:
            self._fits[key] = fit
        return fit

    def contest(self, fit: Candidate, surplus: float, /) -> Contest:
        w, trust, weight, features, gradients = map(
            read_only, (fit.w, fit.trust, fit.trust * self.counts, *self._views(fit))
        )
        return Contest(
            *(self.fitted, self.facts, w, trust, weight, features, gradients),
            lambda trust: read_only(self.fit_one(trust, fit).misfits),
            lambda trust, scores, share: self.without(trust, scores, share * surplus),
            self._setup.estimator,
            self.rng,
        )

    def proposals(self, contest: Contest, /) -> list[Candidate]:
        trusts = [*self._proposed_trusts(contest)]
        fits = self.fit(trusts, [self.fit_one(contest.trust)] * len(trusts))
        self.proposed += fits
        return fits

    def report(self, fit: Candidate, /) -> None:
        shares = fit.trust * self.counts / (fit.trust @ self.counts)
        norm = float(np.linalg.norm(self.fitted.gradients(fit.w).weighted_sum(shares)))
        kept = 1 - self.dropped(fit.trust) / self.total
        self.steps.append(
            Step(min(len(self.steps) + 1, self.rounds), self.rounds + 1, fit.w, norm, kept)
        )
        if self._setup.report is not None:
            self._setup.report(self.steps[-1])

    def shared(self, make: Callable[[Sample, *_Arguments], _T], /, *arguments: *_Arguments) -> _T:
        key = (
            make,
            *(each.tobytes() if isinstance(each, np.ndarray) else each for each in arguments),
        )
        if key not in self._shared:
            self._shared[key] = make(self, *arguments)
        return cast(_T, self._shared[key])

    def close(self) -> None:
        """What is shared refers back to the sample, and would keep the rows until a collection."""
        self._shared.clear()

    def _minimizer(self, trust: Array, start: Array) -> Array:
        return rough_fits(self.fitted, [trust], self._setup.domain, [start])[0]

    def _proposed_trusts(self, contest: Contest) -> Iterator[Array]:
        for challenger in self._setup.challengers:
            for proposal in challenger.propose(contest):
                trust = np.array(proposal, dtype=np.float64)
                if trust.shape != self.counts.shape or not np.all((trust >= 0) & (trust <= 1)):
                    name = type(challenger).__name__
                    self.warnings.append(IgnoredChallengerWarning(challenger=name))
                elif trust @ self.counts > 0:
                    yield trust * self.everyone
