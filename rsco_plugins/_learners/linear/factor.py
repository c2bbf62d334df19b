"""Solves with a positive semidefinite matrix whose columns may be unscaled or dependent."""

import functools

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

# Shares of a column's square that the others leave unexplained.
_WELL_POSED = 1e-9
_DEPENDENT = 1e-13
# Up to so many columns, LAPACK's unblocked routine is as fast, and wakes no threads.
_UNBLOCKED = 500


@attrs.frozen(eq=False)
class Factor:
    """Cholesky's factor of the independent columns, `basis`, once the diagonal is scaled to 1."""

    matrix: Array
    scales: Array
    basis: Indices
    upper: Array

    @staticmethod
    def of(matrix: Array) -> "Factor":
        if not np.isfinite(matrix).all():
            raise OverflowError
        scales = np.sqrt(np.diag(matrix).clip(0))
        scales[scales == 0] = 1
        scaled = matrix / scales / scales[:, None]
        try:
            # numpy's first: scipy brings its own BLAS, whose waiting threads stall the next pass.
            upper = np.linalg.cholesky(scaled).T
            if np.diag(upper).min() ** 2 > _WELL_POSED:
                return Factor(matrix, scales, np.arange(len(matrix)), upper)
        except np.linalg.LinAlgError:
            pass
        lapack = scipy.linalg.lapack
        pivoted = lapack.dpstf2 if len(matrix) <= _UNBLOCKED else lapack.dpstrf
        upper, order, rank, _ = pivoted(scaled, tol=_DEPENDENT * len(matrix))
        upper = np.asfortranarray(np.triu(upper[:rank, :rank]))
        return Factor(matrix, scales, order[:rank].astype(np.intp) - 1, upper)

    @property
    def is_singular(self) -> bool:
        return len(self.basis) < len(self.scales)

    @property
    def error(self) -> float:
        """About how much of the energy of a solution is rounding."""
        return float((1e-15 / np.diag(self.upper).min(initial=1) ** 2) ** 2)

    def solve(self, right: Array) -> Array:
        """One solution, for a vector or for each row of a matrix."""
        if right.ndim == 2:
            return right @ self._inverse
        solution = np.zeros(len(right))
        if len(self.basis):
            half = scipy.linalg.blas.dtrsv(self.upper, (right / self.scales)[self.basis], trans=1)
            solution[self.basis] = scipy.linalg.blas.dtrsv(self.upper, half)
        return solution / self.scales

    def least_norm(self, w: Array, norm: Array) -> Array:
        """For each row of w, the v with the same product that has the least ‖norm · v‖."""
        w = np.where(np.diag(self.matrix) > 0, w, 0)
        dependent = np.setdiff1d(np.flatnonzero(np.diag(self.matrix) > 0), self.basis)
        if not len(dependent):
            return w
        null = np.array([-self.solve(self.matrix[column]) for column in dependent])
        null[np.arange(len(dependent)), dependent] = 1
        null /= self.scales[dependent, None]
        return np.asarray(
            w - np.linalg.lstsq((null * norm).T, (w * norm).T, rcond=None)[0].T @ null
        )

    @functools.cached_property
    def _inverse(self) -> Array:
        root = np.zeros((len(self.scales), len(self.basis)))
        root[self.basis] = np.linalg.inv(self.upper) / self.scales[self.basis, None]
        return root @ root.T
