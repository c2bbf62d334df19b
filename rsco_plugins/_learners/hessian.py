"""The Hessian of a linear model's risk: as matrices where they are small, else as products."""

import functools
from collections.abc import Callable

import numpy as np
import scipy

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
        coupled_outputs = 1 if coupling is None else diagonal.shape[1]
        self.is_explicit = design.width * coupled_outputs <= GRAM_LIMIT

        own = self._diagonal if self._coupling is None else self._diagonal - self._coupling**2
        roots = np.sqrt(own.clip(0)).T
        self._blocks: list[Array] = []
        if design.width <= GRAM_LIMIT:
            self._blocks = [design.gram(root[:, None]) + np.diag(ridge) for root in roots]
        else:
            # Mostly the penalty, as in LIBLINEAR: the full diagonal would scatter its eigenvalues.
            diagonals = np.column_stack([design.gram_diagonal(root) for root in roots])
            sizes = ridge[:, None] + _DIAGONAL_SHARE * diagonals
            if design.intercept and ridge.any():
                sizes[-1] = diagonals[-1]
            self._inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)

    @functools.cached_property
    def matrix(self) -> Array:
        """If it `is_explicit`: with one output's coordinates after another's."""
        blocks = np.asarray(scipy.linalg.block_diag(*self._blocks))
        if self._coupling is None:
            return blocks
        output = np.arange(len(blocks)) // self._design.width
        return np.where(output[:, None] == output, blocks, -self._design.gram(self._coupling))

    @functools.cached_property
    def root(self) -> Array:
        """R such that RRᵀ inverts the mean of the outputs' own blocks."""
        if len(self._blocks) == 1:
            return self._solvers[0].root
        return GramSolver(np.mean(self._blocks, axis=0), self._design.intercept).root

    def times(self, v: Array) -> Array:
        if self.is_explicit and self._coupling is None:
            return np.column_stack([m @ part for m, part in zip(self._blocks, v.T, strict=True)])
        if self.is_explicit:
            return np.asarray(self.matrix @ v.T.ravel()).reshape(v.T.shape).T
        changes = self._design.times(v)
        changes[self._idle] = 0
        pulls = self._diagonal * changes
        if self._coupling is not None:
            pulls -= self._coupling * np.sum(self._coupling * changes, axis=1, keepdims=True)
        return self._design.transposed_times(pulls) + self._ridge[:, None] * v

    def solve(self, right: Array) -> Array:
        if not self.is_explicit:
            return self._by_conjugate_gradients(right)
        if self._coupling is None:
            return self._preconditioned(right)
        return self._joint_solver.solve(right.T.ravel()).reshape(right.T.shape).T

    @functools.cached_property
    def _solvers(self) -> list[GramSolver]:
        return [GramSolver(block, self._design.intercept) for block in self._blocks]

    @functools.cached_property
    def _joint_solver(self) -> GramSolver:
        return GramSolver(self.matrix, intercept=False)

    def _by_conjugate_gradients(self, right: Array) -> Array:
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
        if self._blocks:
            squares = np.column_stack([np.sum(solver.root**2, axis=1) for solver in self._solvers])
        else:
            squares = self._inverse_sizes
        return np.sqrt(np.where(squares > 0, squares, 1e-100))

    def _preconditioned(self, right: Array) -> Array:
        if not self._blocks:
            return np.asarray(self._inverse_sizes * right)
        parts = zip(self._solvers, right.T, strict=True)
        return np.column_stack([solver.solve(part) for solver, part in parts])
