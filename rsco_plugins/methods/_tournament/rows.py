"""The rows of a problem, and readings of them: choices of rows to trust, each with its fit."""

import abc
import math

import attrs
import numpy as np

from rsco_core import Array, Problem, Projector
from rsco_plugins._learners.refit import refit
from rsco_plugins._statistics import as_counts, quantile

# Leaves room to add up many losses, and to square one.
HUGE = 1e140
# A loss below this share of the null loss is an exact fit.
ROUNDING = 1e-20
_TIE = 1e-9
# A fit through every row can miss a new one by far more than the null model does.
_INTERPOLATES, _WILDEST = 1e-9, 25.0
# A group of εn bad rows takes along the clean ones that lie among them.
_ROOM = 1.2


@attrs.frozen(eq=False)
class Reading:
    """`losses` serve to compare two fits. `misfits` are in the same unit, and 0 at best."""

    trust: Array
    w: Array
    losses: Array
    misfits: Array
    predictions: Array


class Rows(abc.ABC):
    """The rows of a problem in memory, of which `budget` may be bad, and their readings.

    Attributes:
        counts: The sample weights, as numbers of rows.
        room: The most rows that a reading may drop.
        sizes: How many times further out each row lies than all but the budget do.
        remoteness: The same, of the features alone.
        repeats: How many counts make one independent row.
    """

    sizes: Array
    remoteness: Array
    repeats = 1.0

    def __init__(self, problem: Problem, domain: Projector, start: Array, epsilon: float) -> None:
        self.problem, self.domain, self.start, self.epsilon = problem, domain, start, epsilon
        self.counts = as_counts(problem.gradients(start).sample_weight)
        self.total = float(self.counts.sum())
        # Rivals leave out a row even if εn < 1, so that a gross error is at least noticed.
        self.budget = max(epsilon * self.total, 1.0)
        if np.array_equal(self.counts, self.counts.round()):
            self.budget = math.floor(self.budget + _TIE)
        room = max(round(_ROOM * self.budget), self.budget)
        self.room = min(room, (self.budget + self.total / 2) / 2)
        self.everyone: Array = np.sign(self.counts)
        self._readings: dict[bytes, Reading] = {}

    def read(self, trust: Array, near: Reading | None = None) -> Reading:
        if (key := trust.tobytes()) not in self._readings:
            start = self.start if near is None else near.w
            w = refit(self.problem, trust, self.domain, start, rough=True).w
            self._readings[key] = self.assess(trust, w)
        return self._readings[key]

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

    def size_biased(self, misfits: Array, trust: Array) -> float:
        """The misfit of the rows that make up most of the sum: for Gaussian noise, three means."""
        mean = self.mean(misfits, trust)
        return self.mean(misfits**2, trust) / mean if mean else 0.0

    def null_loss(self, reading: Reading) -> float:
        return self.mean(self.null_misfits(reading), reading.trust)

    def noise(self, reading: Reading) -> float:
        return self.mean(reading.misfits, reading.trust)

    def dropped(self, trust: Array) -> float:
        return float(self.counts @ (1 - trust))

    def allows(self, trust: Array) -> bool:
        return self.dropped(trust) <= self.room + _TIE and self.has_optimum(trust)

    def freedom(self, reading: Reading) -> float:
        """How many parameters the fit spends for each row that is left over to check them."""
        spent = np.count_nonzero(reading.w)
        spare = self.total - self.dropped(reading.trust) - spent
        return float(spent / spare) if spare > 0 else math.inf

    def usual_misfit(self, reading: Reading) -> float:
        """Its size-biased misfit, as it would be on unseen rows."""
        usual, freedom = self.size_biased(reading.misfits, reading.trust), self.freedom(reading)
        null = self.size_biased(self.null_misfits(reading), reading.trust)
        if freedom == math.inf and usual < _INTERPOLATES * null:
            return _WILDEST * null
        unseen = usual * (1 + freedom) ** 2 if freedom < math.inf else math.inf
        return max(usual, min(unseen, null), ROUNDING * null, 1 / HUGE)

    @abc.abstractmethod
    def assess(self, trust: Array, w: Array) -> Reading: ...

    @abc.abstractmethod
    def null_misfits(self, reading: Reading) -> Array:
        """The misfits to a model of its rows that knows no features."""

    @abc.abstractmethod
    def pulls(self, reading: Reading, toward: Reading) -> Array:
        """How fast each row's loss falls as the fit moves toward another."""

    @abc.abstractmethod
    def views(self, reading: Reading) -> tuple[Array, Array]:
        """The features and the gradients that challengers see."""

    def conceding(self, rival: Reading, reading: Reading) -> Array:
        """The rival's misfits, once it concedes to the reading what one category explains."""
        return rival.misfits

    def rounded_toward(self, rival: Reading) -> Array:
        """The rival's misfits, if each target were one step of its grid nearer."""
        return rival.misfits

    def without_remnants(self, trust: Array) -> Array:
        return trust

    def has_optimum(self, trust: Array) -> bool:
        """False without every class, or with counts that are all zero."""
        return True
