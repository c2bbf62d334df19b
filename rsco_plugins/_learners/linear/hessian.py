"""The matrix of a quadratic model: written out where that is cheap, and else known by products."""

import functools
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.factor import Factor
from rsco_plugins._statistics import Indices

# The share of a solution's energy that may be left. Newton's method soon repairs it.
_FORCING = 0.03
# In a preconditioner beside a penalty, as in LIBLINEAR: more would scatter its eigenvalues.
DIAGONAL_SHARE = 0.01


@attrs.frozen
class Accuracy:
    """In the units of the risk: what counts as far from its minimum, and what as negligible."""

    unit: float
    negligible: float

    def allowed(self, gain: float) -> float:
        """What a step that gains so much may leave. It shrinks faster than the gain does."""
        return max(min(gain / (self.unit or np.inf), _FORCING) * gain, self.negligible)


# For a solve whose caller iterates anyway.
LOOSE = Accuracy(1.0, np.inf)


class Hessian(Protocol):
    @property
    def diagonal(self) -> Array:
        """Or an estimate of it."""

    def times(self, v: Array) -> Array: ...

    def solve(self, right: Array, accuracy: Accuracy) -> tuple[Array, float]:
        """A solution x, and about how far `right` · x is from the true one's."""

    def restricted(self, coordinates: Indices) -> "Hessian":
        """To these ascending coordinates, and written out if that is now cheap."""

    def plus(self, diagonal: Array) -> "Hessian": ...


@attrs.frozen(eq=False)
class Explicit:
    matrix: Array

    @functools.cached_property
    def factor(self) -> Factor:
        return Factor.of(self.matrix)

    @property
    def diagonal(self) -> Array:
        return np.diag(self.matrix)

    def times(self, v: Array) -> Array:
        return self.matrix @ v

    def solve(self, right: Array, accuracy: Accuracy) -> tuple[Array, float]:
        solution = self.factor.solve(right)
        return solution, self.factor.error * float(right @ solution)

    def restricted(self, coordinates: Indices) -> Hessian:
        if len(coordinates) == len(self.matrix):
            return self
        return Explicit(self.matrix[coordinates][:, coordinates])

    def plus(self, diagonal: Array) -> "Explicit":
        return Explicit(self.matrix + np.diag(diagonal))


@attrs.frozen(eq=False)
class Implicit:
    """`written_out` gives the matrix of some coordinates, or None if that costs too much."""

    times: Map
    _diagonal: Callable[[], Array]
    written_out: Callable[[Indices], Explicit | None]
    most_steps: int
    preconditioned: Map | None = None
    by_nash: bool = True

    @functools.cached_property
    def diagonal(self) -> Array:
        return self._diagonal()

    def solve(self, right: Array, accuracy: Accuracy) -> tuple[Array, float]:
        """Conjugate gradients, which go further as Newton's method nears its end."""
        preconditioned = self.preconditioned or functools.partial(_over, self.diagonal)
        solution, residual = np.zeros(len(right)), right
        direction = preconditioned(residual)
        first = size = float(residual @ direction)
        gain = 0.0
        for count in range(1, self.most_steps + 1 if first > 0 else 0):
            product = self.times(direction)
            if not (curvature := float(direction @ product)) > 0:
                return (solution if gain else direction), np.inf
            solution += size / curvature * direction
            residual = residual - size / curvature * product
            gain += (latest := size * size / curvature)
            scaled = preconditioned(residual)
            previous, size = size, float(residual @ scaled)
            # A few steep directions can fill the residual and hide the rest from its test.
            left = count * latest / 10 if self.by_nash else gain * abs(size) / first
            if left <= min(_FORCING * gain, accuracy.allowed(gain)):
                return solution, left
            direction = scaled + size / previous * direction
        return solution, np.inf if first else 0.0

    def restricted(self, coordinates: Indices) -> Hessian:
        if (explicit := self.written_out(coordinates)) is not None:
            return explicit

        def times(v: Array) -> Array:
            whole = np.zeros(len(self.diagonal))
            whole[coordinates] = v
            return self.times(whole)[coordinates]

        return Implicit(
            times,
            lambda: self.diagonal[coordinates],
            lambda some: self.written_out(coordinates[some]),
            self.most_steps,
        )

    def plus(self, diagonal: Array) -> Hessian:
        def written_out(coordinates: Indices) -> Explicit | None:
            explicit = self.written_out(coordinates)
            return explicit and explicit.plus(diagonal[coordinates])

        sizes = DIAGONAL_SHARE * self.diagonal + diagonal
        return Implicit(
            lambda v: self.times(v) + diagonal * v,
            lambda: self.diagonal + diagonal,
            written_out,
            self.most_steps,
            functools.partial(_over, sizes),
        )


def _over(sizes: Array, right: Array) -> Array:
    return right / np.where(sizes > 0, sizes, np.inf)
