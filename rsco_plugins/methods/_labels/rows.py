"""The rows of a problem, and readings of them: choices of rows to trust, each with its fit."""

import abc
import math

import attrs
import numpy as np

from rsco_core import Array, Problem, Projector
from rsco_plugins.methods._trust.table import ROOM, Candidate, Weighted

# A loss below this share of the null loss is an exact fit.
ROUNDING = 1e-20
_TIE = 1e-9


@attrs.frozen(eq=False)
class Reading(Candidate):
    predictions: Array


class Rows(Weighted[Reading]):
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
        super().__init__(problem, domain, start, epsilon)
        room = max(round(ROOM * self.budget), self.budget)
        self.room = min(room, (self.budget + self.total / 2) / 2)

    def size_biased(self, misfits: Array, trust: Array) -> float:
        """The misfit of the rows that make up most of the sum: for Gaussian noise, three means."""
        mean = self.mean(misfits, trust)
        return self.mean(misfits**2, trust) / mean if mean else 0.0

    def null_loss(self, reading: Reading) -> float:
        return self.mean(self.null_misfits(reading), reading.trust)

    def noise(self, reading: Reading) -> float:
        return self.mean(reading.misfits, reading.trust)

    def allows(self, trust: Array) -> bool:
        return self.dropped(trust) <= self.room + _TIE and self.has_optimum(trust)

    def freedom(self, reading: Reading) -> float:
        """How many parameters the fit spends for each row that is left over to check them."""
        spent = np.count_nonzero(reading.w)
        spare = self.total - self.dropped(reading.trust) - spent
        return float(spent / spare) if spare > 0 else math.inf

    @abc.abstractmethod
    def null_misfits(self, reading: Reading) -> Array:
        """The misfits to a model of its rows that knows no features."""

    @abc.abstractmethod
    def has_optimum(self, trust: Array) -> bool:
        """False without every class."""
