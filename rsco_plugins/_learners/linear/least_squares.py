"""Many fits of least squares to one dense table, each in a few operations on one stored matrix.

They answer only where that is accurate. Newton's method takes the rest.
"""

import math
from typing import Protocol

import numpy as np
import scipy

from rsco_core import Array, Loss, QuadraticLoss
from rsco_plugins._data.batch import Batch
from rsco_plugins._data.design import GRAM_LIMIT
from rsco_plugins._data.rows import dense
from rsco_plugins._data.shift import glance, shift_for
from rsco_plugins._learners.linear.gram import MOST_SHRINKAGE

# The table is copied, and so may have so many cells; a Gram matrix of so few is not worth updating.
_MOST_CELLS, _FEW_CELLS = 10_000_000, 10_000
_GLANCE_ROWS = 15
_TRACE, _REFINEMENTS = 1e-10, 3
# Shares of the risk that may be left: by rounding, and by conjugate gradients in so many steps.
_ROUNDING, _LEFT, _MOST_STEPS = 1e-18, 1e-4, 100


class _NormalEquations(Protocol):
    def __call__(self, weights: Array, /) -> tuple[Array, float] | None:
        """The coefficients with any intercept, and the norm of the gradient there."""


class RoughLeastSquares:
    """Far columns and the targets are centred first, on the rows of the first fit."""

    def __init__(
        self, batch: Batch, loss: QuadraticLoss, intercept: bool, ridge: Array, trust: Array
    ) -> None:
        X = dense(batch.X)
        y, offset = batch.columns["y"], batch.columns.get("offset", np.zeros(len(X)))
        bend = loss.curvatures(np.zeros(1), y[:1])[0]
        self._factors = bend * batch.weight * batch.columns.get("precision", 1)
        targets = -loss.slopes(offset, y) / bend
        present = np.flatnonzero(trust * batch.weight)
        rows = present[:: -(-len(present) // _GLANCE_ROWS)]
        center, spread = glance(np.column_stack([X[rows], targets[rows]]))
        self._shift, self._level = (
            shift_for(center * intercept, spread)[:-1],
            center[-1] * intercept,
        )
        solver = _ByColumns if X.shape[1] <= GRAM_LIMIT else _ByRows
        self._solve: _NormalEquations = solver(
            X - self._shift, targets - self._level, intercept, ridge
        )
        self._intercept = intercept

    @staticmethod
    def of(
        batch: Batch, loss: Loss, intercept: bool, ridge: Array, trust: Array
    ) -> "RoughLeastSquares | None":
        """None for another loss, or for a table that does not suit."""
        n, d = batch.X.shape
        is_cheap = n * d <= _MOST_CELLS and (d <= GRAM_LIMIT or (n <= 2 * d and ridge.any()))
        if not (is_cheap and isinstance(batch.X, np.ndarray) and getattr(loss, "quadratic", False)):
            return None
        if not isinstance(loss, QuadraticLoss):
            return None
        return RoughLeastSquares(batch, loss, intercept, ridge, trust)

    def fit(self, trust: Array, kept: float) -> tuple[Array, float] | None:
        """`kept` is the trusted rows' sample weight."""
        if not (found := self._solve(trust * self._factors / kept)):
            return None
        w = found[0]
        if self._intercept:
            w[-1] += self._level - w[:-1] @ self._shift
        return found if np.isfinite(w).all() else None


class _ByColumns:
    """The normal equations. Their matrix is that of an earlier fit, less the rows that differ."""

    def __init__(self, cells: Array, targets: Array, intercept: bool, ridge: Array) -> None:
        self._rows = np.column_stack([cells, np.ones((len(cells), int(intercept))), targets])
        self._ridge, self._intercept = np.diag(ridge), intercept
        self._is_slope = np.arange(len(ridge)) < cells.shape[1]
        self._known: tuple[Array, Array] | None = None

    def __call__(self, weights: Array, /) -> tuple[Array, float] | None:
        unit = weights.max()
        gram = unit * self._gram(weights / unit)
        if not np.isfinite(gram).all():
            return None
        matrix, right = gram[:-1, :-1] + self._ridge, gram[-1, :-1]
        # A trace of a ridge picks the least norm where columns depend on each other.
        sizes = squares = matrix.diagonal()
        if self._intercept and squares[-1] > 0:
            variances = squares - matrix[-1] ** 2 / squares[-1]
            sizes = np.where(variances > _TRACE * squares, variances, squares / _TRACE)
        ridged = matrix.copy()
        ridged.flat[:: len(right) + 1] += np.where(squares > 0, _TRACE * sizes, 1) * self._is_slope
        try:
            upper = np.linalg.cholesky(ridged).T
        except np.linalg.LinAlgError:
            return None
        w, left = np.zeros(len(right)), right
        for _ in range(_REFINEMENTS):
            half = scipy.linalg.blas.dtrsv(upper, left, trans=1)
            if half @ half <= _ROUNDING * gram[-1, -1]:
                return w, math.hypot(*left.tolist())
            w += scipy.linalg.blas.dtrsv(upper, half)
            left = right - matrix @ w
        return None

    def _gram(self, weights: Array) -> Array:
        if self._known and self._rows.size > _FEW_CELLS:
            changes, known = weights - self._known[0], self._known[1]
            if 3 * len(at := np.flatnonzero(np.abs(changes) > 1e-15 * weights)) < len(weights):
                rows = self._rows.take(at, axis=0)
                gram = known + (changes[at, None] * rows).T @ rows
                # Subtraction leaves only rounding of a column whose large cells are left out.
                lost = np.flatnonzero(~(known.diagonal() <= MOST_SHRINKAGE * gram.diagonal()))
                if 3 * len(lost) < len(gram):
                    gram[lost] = weights * self._rows.T[lost] @ self._rows
                    gram[:, lost] = gram[lost].T
                    return np.asarray(gram)
        scaled = np.sqrt(weights)[:, None] * self._rows
        self._known = weights, scaled.T @ scaled
        return self._known[1]


class _ByRows:
    """Conjugate gradients on the dual of a ridge. Their squared residual is the duality gap."""

    def __init__(self, cells: Array, targets: Array, intercept: bool, ridge: Array) -> None:
        # In these units each column has the same ridge.
        self._alpha, self._units = ridge[0], np.sqrt(ridge[0] / ridge[: cells.shape[1]])
        self._cells = cells = cells * self._units
        self._targets, self._intercept = targets, intercept
        self._products = cells @ cells.T

    def __call__(self, weights: Array, /) -> tuple[Array, float] | None:
        roots = np.sqrt(weights)
        mean = self._intercept * roots / weights.sum()

        def centred(values: Array) -> Array:
            scaled = roots * np.where(roots, values, 0)
            return np.asarray(scaled - (roots @ scaled) * mean)

        direction = residual = right = centred(self._targets)
        dual, gap = np.zeros(len(right)), right @ right
        for _ in range(_MOST_STEPS):
            if not gap > _LEFT * self._alpha * (dual @ right):
                break
            product = centred(self._products @ (roots * direction)) + self._alpha * direction
            size = gap / (direction @ product)
            dual, residual = dual + size * direction, residual - size * product
            direction, gap = residual + residual @ residual / gap * direction, residual @ residual
        if not gap <= _LEFT * self._alpha * (dual @ right):
            return None
        errors = np.where(roots, self._targets - self._products @ (roots * dual), 0)
        slopes = roots * dual @ self._cells * self._units
        w = np.append(slopes, [roots * mean @ errors] * self._intercept)
        pulls = roots * residual
        return w, math.sqrt(abs(pulls @ np.where(roots, self._products @ pulls, 0)))
