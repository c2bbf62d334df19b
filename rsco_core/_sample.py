"""The rows that the stages of screening work on, and fits to some of them."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar, TypeVarTuple

import attrs
import numpy as np

from rsco_core._challenger import Contest
from rsco_core._problem import Problem
from rsco_core._types import Array, Facts

_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")


@attrs.frozen(eq=False)
class Candidate:
    """A rough fit to some of a sample's rows. Each array but w has an entry for every row.

    Attributes:
        trust: The rows that it fits, from 0 to 1.
        w: The fit.
        predictions: z of a linear model; zeros for any other problem.
        losses: Their differences compare two fits.
        misfits: How badly it explains each row; 0 at a perfect prediction.
    """

    trust: Array
    w: Array
    predictions: Array
    losses: Array
    misfits: Array


class Sample(Protocol):
    """A problem in memory, prepared once for all stages. Of a large table it is a sample."""

    @property
    def problem(self) -> Problem:
        """A `TabularProblem` if it offers `"features"`."""

    @property
    def facts(self) -> Facts:
        """The numbers of the run. Its `"n_samples"` is the whole table's."""

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness."""

    @property
    def origin(self) -> Array:
        """The point of the domain at which fits begin."""

    @property
    def rounds(self) -> int:
        """The most that a search may take."""

    @property
    def is_whole(self) -> bool:
        """Whether it has all rows of the table."""

    @property
    def is_tall(self) -> bool:
        """Whether it has at most 500 columns, and twice as many rows."""

    @property
    def counts(self) -> Array:
        """How many rows each row stands for."""

    @property
    def total(self) -> float:
        """Their sum."""

    @property
    def repeats(self) -> float:
        """How many counts make one independent row: over 1 if most rows come in copies."""

    @property
    def everyone(self) -> Array:
        """The trust that is 1 in each row with weight."""

    @property
    def epsilon(self) -> float:
        """ε, or a little more for a sample, which can hold more than its share of bad rows."""

    @property
    def budget(self) -> float:
        """How many counts may be bad: εn, and at least 1."""

    @property
    def room(self) -> float:
        """How many may be dropped: about 1.2 εn."""

    @property
    def tolerance(self) -> float:
        """A misfit below this is a rough fit's own error."""

    def mean(self, values: Array, trust: Array, /) -> float:
        """Over the trusted rows."""

    def dropped(self, trust: Array, /) -> float:
        """The counts that this trust leaves out."""

    def without(self, trust: Array, scores: Array, share: float = 1.0, /) -> Array:
        """`trust` less the top scores' `share` of the budget, but at most half of its rows."""

    def fit(self, trusts: Sequence[Array], near: Sequence[Candidate], /) -> list[Candidate]:
        """A fit to each trust, begun at the fit beside it. Classes are fitted without precisions.

        They are remembered: the same trust gives the same `Candidate`.
        """

    def fit_one(
        self, trust: Array, near: Candidate | None = None, /, *, remember: bool = True
    ) -> Candidate:
        """As `fit`, for one trust."""

    def contest(self, fit: Candidate, surplus: float, /) -> Contest:
        """Asks challengers to beat this fit by leaving out `surplus` times the budget."""

    def proposals(self, contest: Contest, /) -> list[Candidate]:
        """The fits to all that the challengers propose. The margin will cover them."""

    def report(self, fit: Candidate, /) -> None:
        """Ends a round of the search, for the history and the callback."""

    def shared(self, make: Callable[["Sample", *_Arguments], _T], /, *arguments: *_Arguments) -> _T:
        """`make(sample, *arguments)`, worked out once for all rounds and stages.

        Each argument is hashable, or an array.
        """
