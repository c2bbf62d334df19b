"""Decides, step by step, how much to spend on the Hessian of one fit.

Products are rented until they have cost as much as the matrix. Then the matrix is bought, and
preconditions the steps after it. Until then the Gram matrix does, or only its diagonal.
"""

import functools

import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.factor import Factor
from rsco_plugins._learners.linear.hessian import DIAGONAL_SHARE, Explicit, Hessian, Implicit
from rsco_plugins._learners.linear.risk import Point, Risk
from rsco_plugins._statistics import Indices

# Prices, in products: of a matrix that is bought for every step, and of one bought at all.
_CHEAP = 3
_AFFORDABLE = 100
_MOST_PRODUCTS = 200
_CONSTANT = 1e-12


class Curvature:
    """`advance` is the price up to which the first Hessian is bought without trying products."""

    def __init__(self, risk: Risk, ridge: Array, advance: float) -> None:
        self._risk, self._ridge = risk, ridge
        self._spent = advance
        self._preconditioned: Map | None = None
        self._last: Explicit | None = None
        self._full_rank = False

    @property
    def has_gram(self) -> bool:
        return self._risk.price(self._risk.width) <= _AFFORDABLE

    def at(self, point: Point, damping: float, *, quadratic: bool, kinked: bool) -> Hessian:
        """`damping` is a curvature that every row gets besides, where it could be needed."""
        risk, size = self._risk, len(point.w)
        bend = float(np.trace(point.mean_curvature)) / risk.outputs
        price = risk.price(size, risk.outputs, point.curved_share)

        def whole() -> Explicit:
            if quadratic and risk.terms:
                return self._bought(Explicit(self._for_outputs(bend * risk.gram)).plus(self._ridge))
            hessian = Explicit(point.hessian()).plus(self._ridge)
            self._full_rank = self._full_rank or not (kinked or hessian.factor.is_singular)
            if damping and (kinked or hessian.factor.is_singular):
                hessian = Explicit(hessian.matrix + self._for_outputs(damping * risk.gram))
            return self._bought(hessian)

        if price <= max(self._spent, _AFFORDABLE if quadratic else _CHEAP):
            return whole()

        @functools.cache
        def moments() -> tuple[Array, Array]:
            if self.has_gram and risk.memory:
                return bend * risk.gram[-1], bend * np.diag(risk.gram)
            if quadratic:
                return bend * risk.moments[0], bend * risk.moments[1]
            sums, squares = point.moments()
            if kinked:
                return sums + damping * risk.moments[0], squares + damping * risk.moments[1]
            return sums, squares

        added = self._ridge
        if kinked:
            squares = np.diag(risk.gram) if self.has_gram else risk.moments[1]
            added = added + damping * np.tile(squares, risk.outputs)

        def times(v: Array) -> Array:
            self._spent += 1
            return point.hessian_times(v) + added * v

        def written_out(some: Indices) -> Explicit | None:
            if len(some) == size:
                return whole() if price <= _AFFORDABLE else None
            if risk.outputs > 1 or not risk.terms or risk.price(len(some)) > _AFFORDABLE:
                return None
            return Explicit(point.hessian(some)).plus(added[some])

        @functools.cache
        def preconditioner() -> Map:
            if self._preconditioned is None and self.has_gram:
                self._preconditioned = self._by_gram(point.mean_curvature, bend + damping)
            return self._preconditioned or self._by_diagonal(*moments())

        return Implicit(
            times,
            lambda: np.tile(moments()[1], risk.outputs) + self._ridge,
            written_out,
            most_steps=int(min(max(price - self._spent, 1) + 1, _MOST_PRODUCTS)),
            preconditioned=lambda right: preconditioner()(right),
            by_nash=not self.has_gram,
        )

    def least_norm(self, w: Array) -> Array:
        """The same predictions from the least coefficients, in standard deviations of the columns.

        Without a matrix this is left to conjugate gradients, which never leave that solution.
        """
        risk = self._risk
        if self._full_rank or not (self.has_gram or self._last):
            return w
        reusable = self._last and risk.outputs == 1 and not self._last.factor.is_singular
        if reusable and not self._ridge.any():  # It has the null space of the Gram matrix.
            return w
        gram = risk.gram
        squares = np.diag(gram)
        norm = np.sqrt(self._variances(gram[-1], squares))
        if risk.intercept:
            norm = np.append(np.where(norm > 0, norm, np.sqrt(squares))[:-1], 0)
        if self._ridge.any():  # The penalty has decided already, up to the tolerance.
            return np.where(np.tile(squares, risk.outputs) > 0, w, 0)
        return Factor.of(gram).least_norm(w.reshape(risk.outputs, -1), norm).ravel()

    def _bought(self, hessian: Explicit) -> Explicit:
        self._spent, self._last = 0, hessian
        self._preconditioned = lambda right: hessian.factor.solve(right)
        return hessian

    def _for_outputs(self, matrix: Array) -> Array:
        outputs = self._risk.outputs
        return matrix if outputs == 1 else np.asarray(np.kron(np.eye(outputs), matrix), np.float64)

    def _variances(self, means: Array, squares: Array) -> Array:
        variances = squares - means**2 * self._risk.intercept
        return np.where(variances > _CONSTANT * squares, variances, 0)

    def _by_gram(self, mean_curvature: Array, bend: float) -> Map:
        """The inverse of a Kronecker product: of one row's curvature, and the Gram matrix."""
        ridge = self._ridge[: self._risk.width]
        matrix = bend * self._risk.gram + np.diag(ridge)
        factor = Factor.of(matrix)
        if len(mean_curvature) == 1:
            return factor.solve
        share = max(float(np.mean(ridge / factor.scales**2)), 1e-3)
        mixing = np.linalg.inv(
            (1 - share) * mean_curvature / bend + share * np.eye(len(mean_curvature))
        )
        return lambda right: (mixing @ factor.solve(right.reshape(len(mixing), -1))).ravel()

    def _by_diagonal(self, sums: Array, squares: Array) -> Map:
        """Of the centred columns."""
        risk, ridge = self._risk, self._ridge[: self._risk.width]
        total = (float(squares[-1]) or 1.0) if risk.intercept else 1.0
        sizes = ridge + DIAGONAL_SHARE * total * self._variances(sums / total, squares / total)
        if risk.intercept:
            sizes[-1] = total * (1 if ridge.any() else DIAGONAL_SHARE)
        inverses = 1 / np.where(sizes > 0, sizes, np.inf)
        means = np.append(sums[:-1] / total, 0) * risk.intercept

        def preconditioned(right: Array) -> Array:
            rows = right.reshape(risk.outputs, -1)
            solution: Array = inverses * (rows - rows[:, -1:] * means)
            solution[:, -1] -= solution @ means
            return solution.ravel()

        return preconditioned
