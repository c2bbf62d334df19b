"""The mean and the widest directions of weighted vectors, as weights are taken away."""

import numpy as np
import scipy

from rsco_core import Array, Gradients
from rsco_plugins._data.design import GRAM_LIMIT

_SAFE_TO_SQUARE = 1e100
# Downdating cancels; once the matrix has shrunk this much, it is computed afresh.
_SHRINKAGE = 1e-6
_LANCZOS_TOLERANCE = 1e-6
_SMALL = 300


class Spread:
    """`unit` is the rough size of the rows that have weight, and keeps squares in range."""

    mean: Array
    _weights: Array
    _center: Array
    _moment: Array
    _first_trace: float

    def __init__(
        self, gradients: Gradients, weights: Array, unit: float, rng: np.random.Generator
    ) -> None:
        self._gradients, self._unit, self._rng = gradients, unit, rng
        in_range = 1 / _SAFE_TO_SQUARE < unit < _SAFE_TO_SQUARE
        self._keeps_matrix = in_range and gradients.shape[1] <= GRAM_LIMIT
        self._restart(weights)

    def reduce_to(self, weights: Array) -> None:
        """Take on weights that are nowhere larger, at a cost in the rows that changed."""
        if not self._keeps_matrix:
            self._restart(weights)
            return
        taken, self._weights = self._weights - weights, weights.copy()
        self._moment -= self._gradients.second_moment(taken, self._center)
        share = taken / weights.sum()
        self.mean = self.mean + (share.sum() * self.mean - self._gradients.weighted_sum(share))
        if np.trace(self._covariance()) < _SHRINKAGE * self._first_trace:
            self._restart(weights)

    def widest(self, count: int) -> tuple[Array, Array]:
        """Up to `count` standard deviations, largest first, and their directions as columns."""
        dim = self._gradients.shape[1]
        count = min(count, dim)
        if self._keeps_matrix:
            matrix = self._covariance() / self._unit**2
        elif dim <= 4 * count:
            matrix = np.array([self._covariance_times(axis) for axis in np.eye(dim)])
        else:
            return self._deviations(*self._lanczos(count))
        # scipy can stop at `count`, but its own BLAS threads would then stall numpy's next pass.
        if dim > _SMALL:
            return self._deviations(
                *scipy.linalg.eigh(matrix, subset_by_index=(dim - count, dim - 1))
            )
        variances, directions = np.linalg.eigh(matrix)
        return self._deviations(variances[-count:], directions[:, -count:])

    def offsets(self, directions: Array) -> Array:
        """Each row's offset from the mean along `directions`, in units; zero without weight."""
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = (self._gradients.project(directions) - self.mean @ directions) / self._unit
        offsets[self._weights == 0] = 0
        return offsets

    def _restart(self, weights: Array) -> None:
        self._weights = weights.copy()
        self.mean = self._center = self._gradients.weighted_sum(weights / weights.sum())
        if self._keeps_matrix:
            self._moment = np.array(self._gradients.second_moment(weights, self._center))
            self._first_trace = np.trace(self._moment)

    def _covariance(self) -> Array:
        drift = self.mean - self._center
        return np.asarray(self._moment / self._weights.sum() - np.outer(drift, drift))

    def _covariance_times(self, direction: Array) -> Array:
        pulls = self._weights / self._weights.sum() * self.offsets(direction.ravel())
        return np.asarray(
            (self._gradients.weighted_sum(pulls) - pulls.sum() * self.mean) / self._unit
        )

    def _lanczos(self, count: int) -> tuple[Array, Array]:
        from scipy.sparse.linalg import LinearOperator, eigsh

        dim = self._gradients.shape[1]
        # Never the last direction: a new widest one can be orthogonal to it.
        start = self._rng.standard_normal(dim)
        if not self._covariance_times(start).any():
            return np.zeros(count), np.eye(dim, count)  # ARPACK refuses the zero operator.
        operator = LinearOperator((dim, dim), matvec=self._covariance_times, dtype=np.float64)
        return eigsh(operator, k=count, which="LA", v0=start, tol=_LANCZOS_TOLERANCE)

    def _deviations(self, variances: Array, directions: Array) -> tuple[Array, Array]:
        order = np.argsort(-variances)
        return self._unit * np.sqrt(variances[order].clip(0)), directions[:, order]
