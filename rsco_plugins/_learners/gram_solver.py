"""Solves with a Gram matrix whose columns may be unscaled, constant or duplicated."""

import numpy as np

from rsco_core import Array

# Relative sizes below which variation is taken for rounding.
_CONSTANT = 1e-12
_WELL_POSED = 1e-9
_DEPENDENT = 1e-13


class GramSolver:
    """A pseudo-inverse R Rᵀ, of least norm in standardized units, that spares the intercept."""

    def __init__(self, gram: Array, intercept: bool) -> None:
        if not np.isfinite(gram).all():
            raise ValueError(
                "The data overflow when squared: more rows than epsilon allows are near the "
                "floating-point limit. Raise epsilon, or rescale X and y."
            )
        if not intercept or gram[-1, -1] == 0:
            self.root = _inverse_root(gram, np.diag(gram))
            return
        means = gram[:-1, -1] / gram[-1, -1]
        inner = _inverse_root(gram[:-1, :-1] - np.outer(means, gram[:-1, -1]), np.diag(gram)[:-1])
        self.root = np.zeros((len(gram), inner.shape[1] + 1))
        self.root[:-1, :-1], self.root[-1, :-1] = inner, -means @ inner
        self.root[-1, -1] = gram[-1, -1] ** -0.5

    def solve(self, right: Array) -> Array:
        return self.root @ (self.root.T @ right)


def _inverse_root(matrix: Array, uncentered: Array) -> Array:
    varies = np.flatnonzero(np.diag(matrix) > _CONSTANT * uncentered)
    if not len(varies):
        return np.zeros((len(matrix), 0))
    scales = np.sqrt(np.diag(matrix)[varies])
    correlations = matrix[np.ix_(varies, varies)] / scales / scales[:, None]
    # numpy's routines: scipy brings its own BLAS, whose waiting threads would stall the next pass.
    try:
        factor = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        factor = np.zeros_like(correlations)
    if np.diag(factor).min() ** 2 > _WELL_POSED:
        inner = np.linalg.inv(factor.T)
    else:
        values, vectors = np.linalg.eigh(correlations)
        kept = values > _DEPENDENT * len(values) * values[-1]
        inner = vectors[:, kept] / np.sqrt(values[kept])
    root = np.zeros((len(matrix), inner.shape[1]))
    root[varies] = inner / scales[:, None]
    return root
