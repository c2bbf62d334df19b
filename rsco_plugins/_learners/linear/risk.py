"""The mean loss of the trusted rows, whether they are in memory or on workers."""

import functools
import math
from collections.abc import Callable
from typing import Protocol, cast

import attrs
import numpy as np

from rsco_core import Array, SmoothLoss
from rsco_plugins._data.store import Sums
from rsco_plugins._learners.linear.gram import GramMemory
from rsco_plugins._learners.linear.terms import Terms
from rsco_plugins._statistics import Indices

Question = Callable[[Terms], Sums]
# Picks some present rows of each batch, and asks one question of them all, where they are joined.
Gather = Callable[[Callable[[Terms], Indices], Question], Sums]

# No Hessian is formed for more coordinates than this; one would take 50 MB.
_LARGEST_MATRIX = 2500


class Point(Protocol):
    """The risk at w, without the penalty."""

    @property
    def w(self) -> Array: ...

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Array: ...

    @property
    def steepness(self) -> float:
        """The mean size of a row's slopes."""

    @property
    def mean_curvature(self) -> Array:
        """The mean of a row's Hessian in z, of shape (outputs, outputs)."""

    @property
    def magnitude(self) -> float:
        """The mean of curvature · z², to which rounding errors are proportional."""

    @property
    def curved_count(self) -> int:
        """How many rows have any curvature."""

    @property
    def curved_share(self) -> float:
        """Of the stored rows, those that a Hessian must read."""

    def under(self, loss: SmoothLoss) -> "Point":
        """The same w with another loss."""

    def line(self, step: Array) -> Callable[[float], tuple["Point", float]]:
        """From t to the point w + t · step, and the derivative in t there."""

    def hessian(self, coordinates: Indices | None = None) -> Array:
        """Some `coordinates` may be asked for only of one output in memory."""

    def moments(self) -> tuple[Array, Array]:
        """The mean of curvature times each column of A, and times its square."""

    def hessian_times(self, v: Array) -> Array: ...


@attrs.frozen(eq=False)
class Risk:
    """`ask` sums a question over the batches. `terms` are those of a table in memory."""

    ask: Callable[[Question], Sums]
    gather: Gather | None
    terms: Terms | None
    width: int
    intercept: bool
    outputs: int
    memory: GramMemory | None = None

    @staticmethod
    def of(terms: Terms, memory: GramMemory | None = None, gather: Gather | None = None) -> "Risk":
        shape = terms.design.width, terms.design.intercept, terms.outputs
        return Risk(lambda ask: ask(terms), gather, terms, *shape, memory)

    def at(self, loss: SmoothLoss, w: Array) -> Point:
        return self.terms.at(loss, w) if self.terms else _RemotePoint.of(self, loss, w)

    def best_of(self, loss: SmoothLoss, starts: list[Array], penalties: list[float]) -> Point:
        if len(starts) == 1:
            return self.at(loss, starts[0])
        if self.terms:
            points = [self.terms.at(loss, w) for w in starts]
            return points[_least(tuple(point.value for point in points), penalties)]
        values = self.ask(lambda terms: tuple(terms.at(loss, w).value for w in starts))
        return self.at(loss, starts[_least(values, penalties)])

    @functools.cached_property
    def gram(self) -> Array:
        """The mean of AᵢAᵢᵀ, with the rows weighted as for `mean_curvature`, and summing to 1."""
        if self.terms and self.memory:
            weights = self.terms.weights
            gram = self.memory.gram(self.terms.design, self.terms.padded(weights))
            return gram / float(weights.sum())
        whole, total = self.ask(lambda t: (t.design.gram(_roots(t)[:, None]), t.weights.sum()))
        return np.asarray(whole / total)

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means of the columns of A, and of their squares."""
        means, squares, total = self.ask(lambda terms: (*terms.moments(), terms.weights.sum()))
        return np.asarray(means / total), np.asarray(squares / total)

    def price(self, size: int, outputs: int = 1, share: float = 1.0) -> float:
        """Of forming and factoring a Hessian of `size` coordinates, in products with it.

        The times are nanoseconds on an ordinary core. They only choose a way to the same answer.
        """
        if size > _LARGEST_MATRIX or not self.terms:
            return math.inf if size > _LARGEST_MATRIX else 0.0  # On workers the pass is the cost.
        n, d = self.terms.design.rows.shape
        rows, density = max(share * n, 1), self.terms.design.density
        if density is None:
            product, matrix = rows * d * (1 + outputs / 8), rows * size**2 / 20
        elif size**2 > max(4 * density * n * d, 1e6):  # It would dwarf the table.
            return math.inf
        else:
            product, matrix = 2.5 * rows * d * density * outputs, 8 * rows * (density * size) ** 2
        return (matrix + size**3 / 50 + 5 * size**2) / (product + 10 * rows * outputs + 50_000)


def _roots(terms: Terms) -> Array:
    return terms.padded(np.sqrt(terms.weights))


def _least(values: Sums, penalties: list[float]) -> int:
    risks = np.hstack(values) + penalties
    return int(np.argmin(np.where(np.isnan(risks), math.inf, risks)))


@attrs.frozen(eq=False)
class _RemotePoint:
    """One pass brings all that a Newton step needs."""

    risk: Risk
    loss: SmoothLoss
    w: Array
    value: float
    gradient: Array
    steepness: float
    mean_curvature: Array
    magnitude: float
    curved_count: int
    matrix: Array
    curved_share: float = 1.0

    @staticmethod
    def of(risk: Risk, loss: SmoothLoss, w: Array) -> "_RemotePoint":
        with_matrix = risk.price(len(w)) == 0

        def measure(terms: Terms) -> Sums:
            at = terms.at(loss, w)
            matrix = at.hessian() if with_matrix else np.empty((0, 0))
            sums = at.value, at.gradient, at.steepness, at.mean_curvature, at.magnitude
            return *sums, at.curved_count, matrix

        sums = cast(tuple[float, Array, float, Array, float, int, Array], risk.ask(measure))
        return _RemotePoint(risk, loss, w, *sums)

    def under(self, loss: SmoothLoss) -> Point:
        return self if loss == self.loss else self.of(self.risk, loss, self.w)

    def line(self, step: Array) -> Callable[[float], tuple[Point, float]]:
        def moved(size: float) -> tuple[Point, float]:
            point = self.of(self.risk, self.loss, self.w + size * step)
            return point, float(point.gradient @ step)

        return moved

    def hessian(self, coordinates: Indices | None = None) -> Array:
        return self.matrix.copy()

    def moments(self) -> tuple[Array, Array]:
        loss, w = self.loss, self.w
        return cast(tuple[Array, Array], self.risk.ask(lambda terms: terms.at(loss, w).moments()))

    def hessian_times(self, v: Array) -> Array:
        loss, w = self.loss, self.w
        return np.asarray(self.risk.ask(lambda terms: (terms.at(loss, w).hessian_times(v),))[0])
