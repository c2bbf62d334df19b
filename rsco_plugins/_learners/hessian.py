"""The Hessian of a linear model's risk: as matrices where they are small, else as products."""

from collections.abc import Callable

import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import GRAM_LIMIT, Design
from rsco_plugins._learners.gram_solver import GramSolver

# Many rough Newton steps cost less than a few exact ones.
_MOST_CG_STEPS = 100
_CG_TOLERANCE = 0.2
_DIAGONAL_SHARE = 0.01


class Hessian:
    """Σ weightsᵢ (diag(cᵢ) − pᵢpᵢᵀ) ⊗ AᵢAᵢᵀ + diag(ridge), on arrays of shape (width, outputs)."""

    def __init__(
        self, design: Design, weights: Array, curvatures: tuple[Array, Array | None], ridge: Array
    ) -> None:
        self._design, self._ridge = design, ridge
        diagonal, coupling = curvatures
        self._diagonal = weights[:, None] * diagonal
        self._idle = np.flatnonzero(~self._diagonal.any(axis=1))
        self._coupling = None if coupling is None else np.sqrt(weights)[:, None] * coupling
        self.is_explicit = design.width <= GRAM_LIMIT and coupling is None

        # Coupled outputs share one matrix, which only preconditions.
        roots = np.sqrt(self._diagonal)
        if self._coupling is not None:
            own = (self._diagonal - self._coupling**2).clip(0)
            roots = np.sqrt(own.mean(axis=1, keepdims=True))
        self.matrices: list[Array] = []
        if design.width <= GRAM_LIMIT:
            self.matrices = [design.gram(root[:, None]) + np.diag(ridge) for root in roots.T]
            self.solvers = [GramSolver(matrix, design.intercept) for matrix in self.matrices]
        else:
            # Mostly the penalty, as in LIBLINEAR: the full diagonal would scatter its eigenvalues.
            diagonals = np.column_stack([design.gram_diagonal(root) for root in roots.T])
            sizes = ridge[:, None] + _DIAGONAL_SHARE * diagonals
            if design.intercept and ridge.any():
                sizes[-1] = diagonals[-1]
            self._inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)

    def times(self, v: Array) -> Array:
        if self.is_explicit:
            return np.column_stack([m @ part for m, part in zip(self.matrices, v.T, strict=True)])
        changes = self._design.times(v)
        changes[self._idle] = 0
        pulls = self._diagonal * changes
        if self._coupling is not None:
            pulls -= self._coupling * np.sum(self._coupling * changes, axis=1, keepdims=True)
        return self._design.transposed_times(pulls) + self._ridge[:, None] * v

    def solve(self, right: Array) -> Array:
        if self.is_explicit:
            return self._preconditioned(right)
        from scipy.sparse.linalg import LinearOperator, cg

        def flat(apply: Callable[[Array], Array]) -> "LinearOperator[np.float64]":
            return LinearOperator(
                (right.size, right.size),
                matvec=lambda v: apply(v.reshape(right.shape)).ravel(),
                dtype=np.float64,
            )

        # cg measures its residual in the plain norm, so hand it the system in balanced units.
        units = self._units()
        with np.errstate(divide="ignore", invalid="ignore"):
            solution, _ = cg(
                flat(lambda v: units * self.times(units * v)),
                (units * right).ravel(),
                rtol=_CG_TOLERANCE,
                maxiter=_MOST_CG_STEPS,
                M=flat(lambda v: self._preconditioned(v / units) / units),
            )
        step: Array = units * solution.reshape(right.shape)
        return step if np.isfinite(step).all() else self._preconditioned(right)

    def _units(self) -> Array:
        if self.matrices:
            squares = np.sum(self.solvers[0].root ** 2, axis=1, keepdims=True)
        else:
            squares = self._inverse_sizes
        return np.sqrt(np.where(squares > 0, squares, 1e-100))

    def _preconditioned(self, right: Array) -> Array:
        if not self.matrices:
            return np.asarray(self._inverse_sizes * right)
        if len(self.solvers) == 1:
            return self.solvers[0].solve(right)
        return np.column_stack(
            [s.solve(part) for s, part in zip(self.solvers, right.T, strict=True)]
        )
