"""The mean and the widest directions of weighted vectors, as weights are taken away."""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy

from rsco_core import Array, Gradients
from rsco_plugins._data.design import GRAM_LIMIT
from rsco_plugins._data.linear_gradients import finite

_SAFE_TO_SQUARE = 1e100
# Downdating cancels; once the matrix has shrunk this much, it is computed afresh.
_SHRINKAGE = 1e-6
# Products with a matrix are cheap, and so go further than passes over the rows.
_LANCZOS_TOLERANCE, _MATRIX_TOLERANCE = 1e-6, 1e-10
_SMALL = 150
_PRECISION = 1e-14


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
        self.keeps_matrix = in_range and gradients.shape[1] <= GRAM_LIMIT
        self._restart(weights)

    @classmethod
    def under(cls, gradients: Gradients, weights: Array, rng: np.random.Generator) -> "Spread":
        """For weights that have been rid of the gross rows already."""
        if not weights.any():
            weights = gradients.sample_weight
        sizes = np.abs(finite(gradients.project(rng.standard_normal(gradients.shape[1]))))
        return cls(gradients, weights, float(sizes[weights > 0].max()) or 1.0, rng)

    @property
    def deviation(self) -> float:
        """The standard deviation along the widest direction."""
        return float(self.widest(1)[0][0])

    def scores(self, vectors: Array) -> Array:
        """vᵀΣ⁻¹v for each row v. Without the matrix, the lower bound that v's direction gives."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            vectors = vectors / self._unit
            if not self.keeps_matrix:
                variances = np.array([v @ self._covariance_times(v) for v in vectors])
                squares = np.sum(vectors**2, axis=1)
                return finite(np.where(squares > 0, squares**2 / variances.clip(0), 0.0))
            matrix = self._covariance() / self._unit**2
            scales = np.sqrt(np.diag(matrix).clip(0))
            scales[scales == 0] = scales.max() or 1
            variances, axes = np.linalg.eigh(finite(matrix / np.outer(scales, scales)))
            return finite(
                np.sum((vectors / scales @ axes) ** 2 / variances.clip(_PRECISION), axis=1)
            )

    def reduce_to(self, weights: Array) -> None:
        """Take on weights that are nowhere larger, at a cost in the rows that changed."""
        if not self.keeps_matrix:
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
        if self.keeps_matrix:
            matrix = self._covariance() / self._unit**2
        elif dim <= 4 * count:
            matrix = np.array([self._covariance_times(axis) for axis in np.eye(dim)])
        else:
            return self._lanczos(self._covariance_times, count, _LANCZOS_TOLERANCE)
        # LAPACK can stop at `count` too, but scipy's BLAS threads then stall numpy's next pass.
        if dim > max(_SMALL, 4 * count):
            with contextlib.suppress(scipy.sparse.linalg.ArpackError):  # As when eigenvalues tie.
                return self._lanczos(matrix.dot, count, _MATRIX_TOLERANCE)
        variances, directions = np.linalg.eigh(matrix)
        return self._deviations(variances[-count:], directions[:, -count:])

    def offsets(self, directions: Array) -> Array:
        """Each row's offset from the mean along `directions`, in units; zero without weight."""
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = self._gradients.project(directions) - self.mean @ directions
            offsets /= self._unit
        offsets[np.flatnonzero(self._weights == 0)] = 0
        return offsets

    def _restart(self, weights: Array) -> None:
        self._weights = weights.copy()
        self.mean = self._center = self._gradients.weighted_sum(weights / weights.sum())
        if self.keeps_matrix:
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

    def _lanczos(
        self, times: Callable[[Array], Array], count: int, tolerance: float
    ) -> tuple[Array, Array]:
        from scipy.sparse.linalg import LinearOperator, eigsh

        dim = self._gradients.shape[1]
        # Never the last direction: a new widest one can be orthogonal to it.
        start = self._rng.standard_normal(dim)
        if not times(start).any():
            return np.zeros(count), np.eye(dim, count)  # ARPACK refuses the zero operator.
        operator = LinearOperator((dim, dim), matvec=times, dtype=np.float64)
        return self._deviations(*eigsh(operator, k=count, which="LA", v0=start, tol=tolerance))

    def _deviations(self, variances: Array, directions: Array) -> tuple[Array, Array]:
        order = np.argsort(-variances)
        return self._unit * np.sqrt(variances[order].clip(0)), directions[:, order]
