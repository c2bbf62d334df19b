"""The rows of a problem in memory, and fits to some of them."""

import abc
import math
from collections.abc import Callable
from typing import Generic, TypeVar

import attrs
import numpy as np

from rsco_core import Array, Problem, Projector
from rsco_plugins._learners.refit import refit
from rsco_plugins._statistics import Indices, Mask, as_counts, quantile

# Leaves room to add up many losses, and to square one.
HUGE = 1e140
# A group of εn bad rows takes along the clean ones that lie among them.
ROOM = 1.2
# Fewer rows than this cannot show that a tail is heavy.
FEW_ROWS = 100
# So many rows are made dense at a time.
PAGE = 4096
_TIE = 1e-9


@attrs.frozen(eq=False)
class Candidate:
    """The fit to some rows. `losses` compare two fits; `misfits` are 0 at a perfect prediction."""

    trust: Array
    w: Array
    losses: Array
    misfits: Array


@attrs.frozen(eq=False)
class Verdicts:
    """What a fit says of rows that it has not seen.

    Attributes:
        residuals: Rows for the residuals, and for the ends of the interval that each stands for.
        variances: Of each prediction, in units of the noise's. The residuals allow for them.
        usable: False for a row that its cells alone condemn.
        strata: 1 for a row in a pile at zero, whose residual has a law of its own; else 0.
        rounding: Residuals that differ by less than this are equal.
    """

    residuals: Array
    variances: Array
    usable: Mask
    strata: Indices
    rounding: float = 0.0


_C_co = TypeVar("_C_co", bound=Candidate, covariant=True)


class Weighted(abc.ABC, Generic[_C_co]):
    """Rows of which `budget` may be bad, and `room` may be dropped. `counts` are their weights."""

    def __init__(self, problem: Problem, domain: Projector, start: Array, epsilon: float) -> None:
        self.problem, self.domain, self.start, self.epsilon = problem, domain, start, epsilon
        self.counts = as_counts(problem.gradients(start).sample_weight)
        self.total = float(self.counts.sum())
        # Proposals leave out a row even if εn < 1, so that a gross error is at least noticed.
        self.budget = max(epsilon * self.total, 1.0)
        if np.array_equal(self.counts, self.counts.round()):
            self.budget = math.floor(self.budget + _TIE)
        room = max(math.floor(ROOM * max(self.budget, epsilon * self.total) + _TIE), self.budget)
        self.room = min(room, (self.budget + self.total / 2) / 2)
        self.everyone: Array = np.sign(self.counts)
        self._fits: dict[bytes, _C_co] = {}

    def fit(self, trust: Array, near: Candidate | None = None) -> _C_co:
        if (key := trust.tobytes()) not in self._fits:
            self._fits[key] = self.fit_once(trust, near)
        return self._fits[key]

    def fit_once(self, trust: Array, near: Candidate | None = None) -> _C_co:
        """A fit that is not worth its memory."""
        start = self.start if near is None else near.w
        return self.assess(trust, refit(self.problem, trust, self.domain, start, rough=True).w)

    @abc.abstractmethod
    def assess(self, trust: Array, w: Array) -> _C_co: ...

    def without(self, trust: Array, scores: Array, share: float = 1.0) -> Array:
        """`trust` less the top `share` of the budget. Rows that tie share the cut."""
        present = trust * self.counts
        mass = min(math.ceil(share * self.budget), math.floor(present.sum() / 2 + _TIE))
        cut = quantile(scores, present, 1 - mass / present.sum())
        tied = np.abs(scores - cut) <= _TIE * abs(cut)
        above = (scores > cut) & ~tied
        lost = round(float((mass - present @ above) / (present @ tied)), 9)
        return np.asarray(trust * ~above * (1 - min(max(lost, 0), 1) * tied))

    def mean(self, values: Array, trust: Array) -> float:
        weights = trust * self.counts
        return float(weights @ values / weights.sum())

    def dropped(self, trust: Array) -> float:
        return float(self.counts @ (1 - trust))


class Table(Weighted[Candidate]):
    """What the tournament and the law need of the rows, however they are stored.

    Attributes:
        probable: 1 for each row without far or stray cells.
        plain: 1 for each of those whose target is not far either.
        sizes: How far each row lies from a model that knows no features.
        trimmable: The share of the budget that a start may leave out.
        exact: A misfit below this is a rough fit's own error.
        repeats: How many counts make one independent row.
    """

    probable: Array
    plain: Array
    sizes: Array
    trimmable = repeats = 1.0
    exact = 0.0

    def majority(self, *choices: Array) -> Array:
        """The first of these that keeps half of the rows, or else everyone."""
        return next((c for c in choices if c @ self.counts > self.total / 2), self.everyone)

    def is_calm(self, fit: Candidate) -> bool:
        """Whether its rows are known to have no residual that Gaussian noise would not give."""
        return False

    def extent(self, fit: Candidate) -> float:
        """The variance of its predictions on the probable rows. Only ratios matter."""
        return 1.0

    @abc.abstractmethod
    def views(self, fit: Candidate) -> tuple[Array, Array]:
        """The features and the gradients that challengers see."""

    @abc.abstractmethod
    def judge(self, fit: Candidate) -> tuple[Verdicts, Callable[[Problem], Verdicts]]:
        """The verdicts on these rows, and a function that gives those on any others."""


def bounded(values: Array) -> Array:
    """Within ±`HUGE`, which a NaN becomes too."""
    return np.asarray(np.maximum(np.fmin(values, HUGE), -HUGE))


def everyone(problem: Problem) -> Array:
    return np.sign(problem.gradients(np.zeros(problem.dim)).sample_weight)
