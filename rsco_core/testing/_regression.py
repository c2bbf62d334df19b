"""Small tables with all that the protocols ask of one, and no more."""

import abc
from collections.abc import Callable, Mapping, Sequence, Set
from typing import ClassVar, Self, TypeVar

import attrs
import numpy as np
import scipy

from rsco_core._abilities import Fit, TabularProblem, Trust
from rsco_core._array_gradients import ArrayGradients
from rsco_core._components import Projector
from rsco_core._loss import Loss
from rsco_core._problem import Gradients
from rsco_core._types import Array

_T = TypeVar("_T")
_STEPS = 1000


@attrs.frozen
class _SquaredError:
    def values(self, z: Array, y: Array, /) -> Array:
        return (z - y) ** 2 / 2

    def slopes(self, z: Array, y: Array, /) -> Array:
        return z - y


@attrs.frozen(eq=False)
class SmallTable(abc.ABC):
    rows: Array
    targets: Array
    is_sparse: bool = False
    offers: ClassVar[Set[str]] = frozenset({"losses", "subset", "fit", "features", "mending"})
    filled: ClassVar[Mapping[int, Array]] = {}

    @property
    @abc.abstractmethod
    def loss(self) -> Loss: ...

    @property
    def labels(self) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]] | None:
        return None

    @property
    def n_samples(self) -> int:
        return len(self.rows)

    @property
    def dim(self) -> int:
        return len(self.rows.T)

    @property
    def features(self) -> Gradients:
        return ArrayGradients(self.rows)

    def cells(self) -> "Array | scipy.sparse.csr_array[np.float64]":
        return scipy.sparse.csr_array(self.rows) if self.is_sparse else self.rows

    def predictions(self, w: Array, /) -> Array:
        return self.rows @ w

    def row_losses(self, z: Array, /) -> Array:
        return self.loss.values(z, self.targets)

    def losses(self, w: Array, /) -> Array:
        return self.row_losses(self.predictions(w))

    def gradients(self, w: Array, /) -> Gradients:
        return ArrayGradients(
            self.loss.slopes(self.predictions(w), self.targets)[:, None] * self.rows
        )

    def subset(self, rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]], /) -> Self:
        return attrs.evolve(self, rows=self.rows[rows], targets=self.targets[rows])

    def mended(
        self, cells: Array, is_mended: Array, /, *, marked: Sequence[int] = (), **_: object
    ) -> Self:
        """It has no offsets or precisions, and no check needs them."""
        return attrs.evolve(self, rows=np.hstack([cells, is_mended[:, [*marked]]]))

    def per_row(self, trust: Trust, /) -> Array:
        return trust(self) if callable(trust) else trust

    def on_sample(
        self, size: int, rng: np.random.Generator, job: Callable[[TabularProblem], _T], /
    ) -> _T:
        return job(self.subset(np.sort(rng.permutation(self.n_samples)[:size])))


@attrs.frozen(eq=False)
class Regression(SmallTable):
    """The losses (xᵢ · w − yᵢ)²/2."""

    @property
    def loss(self) -> Loss:
        return _SquaredError()

    def least_squares(self, trust: Array) -> Array:
        roots = np.sqrt(trust)
        found = np.linalg.lstsq(roots[:, None] * self.rows, roots * self.targets, rcond=None)
        return np.asarray(found[0], np.float64)

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        shares = (factors := self.per_row(trust)) / factors.sum()
        step, w = 1 / (shares @ np.sum(self.rows**2, axis=1)), self.least_squares(factors)
        for _ in range(_STEPS):
            gradient = self.gradients(w).weighted_sum(shares)
            before, w = w, domain.project(w - step * gradient)
            if converged := np.allclose(before, w):
                break
        return Fit(w, converged, float(np.linalg.norm(gradient)), float(factors.mean()), self.loss)
