"""Predicts each row of a linear model by a fit that has not seen it.

The judge is freer than the model: it may bend, and its noise may fan out. So a model that is
merely wrong is not taken for bad rows.
"""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, Indices, Mask, quantile
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.residuals import Residuals
from rsco_plugins.methods._trust.table import HUGE, Verdicts

# A term is significant if its χ² is this many times the log of the rows times the terms tried.
_SIGNIFICANCE = 1.4
# An improbable cell is vindicated if it moves the prediction by more than this many noise levels,
# and the row's residual is less.
_VINDICATED = 3.0
# A residual within so many noise levels is usual, whatever the variance of its prediction.
_USUAL = 2.0
_UNKNOWN = 1e4
_SCORES = np.linspace(-2.5, 2.5, 11)


@attrs.frozen(eq=False)
class NormalScores:
    """The rank of a prediction as a normal score, and its square."""

    origin: float
    span: float
    knots: Array
    scores: Array

    @staticmethod
    def of(z: Array, weights: Array) -> "NormalScores":
        knots = np.array([quantile(z, weights, level) for level in scipy.special.ndtr(_SCORES)])
        span = float(np.ptp(knots)) or 1.0
        shares, places = np.unique(((knots - knots[0]) / span).round(6), return_inverse=True)
        scores = np.bincount(places, _SCORES) / np.bincount(places)
        return NormalScores(knots[0], span, shares, scores)

    def __call__(self, z: Array) -> Array:
        scores = np.interp((z - self.origin) / self.span, self.knots, self.scores)
        return np.column_stack([scores, scores**2])


@attrs.define(eq=False)
class Judge:
    """One Gauss-Newton step from w, by least squares on the residuals. It can judge any rows.

    Attributes:
        bends: Which of the bounded terms of `_terms` it adds to the columns.
        root: Whitens its columns, so that a row's squared length is its leverage.
        step: Its coefficients.
        meat: The middle of its sandwich covariance, whitened.
        fan: The coefficients of the log of the noise's scale, on the normal scores.
    """

    w: Array
    ranges: Ranges
    residuals: Residuals
    scores: NormalScores
    unit: float = 1.0
    noise: float = 1.0
    shift: float = 0.0
    bends: Indices = attrs.field(factory=lambda: np.zeros(0, np.intp))
    root: Array | None = None
    step: Array = attrs.field(factory=lambda: np.zeros(0))
    meat: Array = attrs.field(factory=lambda: np.zeros(0))
    fan: Array = attrs.field(factory=lambda: np.zeros(2))

    @property
    def rounding(self) -> float:
        return 1e-11 * self.unit * (abs(self.scores.origin) + self.scores.span)

    def fit(
        self, problem: TabularProblem, trust: Array, counts: Array, odd: Mask, plain: Mask
    ) -> Verdicts:
        """Fits a tall table, and leaves each row out by the closed form of least squares."""
        z, cells = problem.predictions(self.w).clip(-HUGE, HUGE), dense(problem.cells())
        found, rates = self.residuals(problem, z), self.residuals.rates(problem, z)
        seen = np.flatnonzero(weights := trust * counts)
        errors, shares = found[0, seen], weights[seen]
        self.unit = np.sqrt(np.average(rates[seen] ** 2, weights=shares)) or 1.0
        columns = self._design(cells := dense(self.ranges.standard(cells)), z, rates)
        terms = self._terms(cells[seen], z[seen]) * (rates[seen, None] / self.unit)
        self.bends = _significant(columns[seen], terms, errors, shares)
        design = self._design(cells, z, rates) if len(self.bends) else columns

        # A priori a bend is about one noise level, and the model's own coefficients are anything.
        prior = np.diag(1.0 * (np.arange(design.shape[1]) >= columns.shape[1]))
        self.root = _inverse_root(design[seen].T * shares @ design[seen] + prior)
        white = design @ self.root
        self.step = self.root @ (shares * errors @ white[seen])
        moves = design @ self.step
        errors, self.shift = found[0] - moves, float(np.average(moves[seen], weights=shares))
        sizes = np.maximum(np.abs(errors), found[2] - found[0])
        self.noise = max(
            quantile(sizes, counts * (1 - self.residuals.strata(problem)), 0.5) / MAD, self.rounding
        )
        sizes = np.sqrt(shares * trust[seen]) * errors[seen] / self.noise
        self.meat = (pulls := sizes[:, None] * white[seen]).T @ pulls

        own, leverage = np.minimum(weights, trust), np.einsum("ij,ij->i", white, white)
        rest = (1 - own * leverage).clip(1e-9)
        others = np.einsum("ij,ij->i", white @ self.meat, white)
        others[seen] -= (own * leverage * errors / self.noise)[seen] ** 2
        variances = np.maximum(leverage / rest, others / rest**2)
        # An improbable target gets the benefit of the doubt only where nothing is known.
        variances *= plain | (trust > 0) | (leverage > _UNKNOWN)
        moves = np.where(odd, self.shift, found[0] - errors / rest)
        verdicts = self.fanned(problem, z, found - moves, variances * ~odd, trust * counts, odd)
        # Where the prediction is less sure than the noise, an improbable row fits by chance.
        return attrs.evolve(verdicts, usable=verdicts.usable & ~(odd & (leverage > 1)))

    def fanned(
        self,
        problem: TabularProblem,
        z: Array,
        found: Array,
        variances: Array,
        weights: Array,
        odd: Mask,
    ) -> Verdicts:
        """Fits the scale of the noise to residuals that were left out."""
        weights = weights / (1 + variances)
        if (above := weights * (1 - self.residuals.strata(problem))).any():
            weights = above
        seen = weights > 0
        sizes = np.maximum(np.abs(found[0]), found[2] - found[0]) / np.sqrt(1 + variances)
        logs = np.log(sizes + 0.2 * quantile(sizes, weights, 0.5) + 1e-300)[seen]
        terms, ones = self.scores(z[seen]), np.ones((len(logs), 1))
        if len(chosen := _significant(ones, terms, logs, weights[seen])):
            roots = np.sqrt(weights[seen])
            design = roots[:, None] * np.c_[ones, terms[:, chosen]]
            self.fan[chosen] = np.linalg.lstsq(design, roots * logs, rcond=1e-8)[0][1:]
        return self._verdicts(problem, z, found, variances, odd)

    def __call__(self, block: Problem) -> Verdicts:
        assert isinstance(block, TabularProblem)
        z, cells = block.predictions(self.w).clip(-HUGE, HUGE), block.cells()
        found, variances = self.residuals(block, z) - self.shift, np.zeros(len(z))
        odd = self.ranges.improbable_rows(cells)
        if self.root is not None:
            rates = self.residuals.rates(block, z)
            # A few rows at a time, and only those on which the step or its variance can matter.
            doubtful = np.flatnonzero(
                ~odd & ((np.abs(found[0]) > _USUAL * self.noise) | bool(len(self.bends)))
            )
            for rows in np.array_split(doubtful, 1 + len(doubtful) // 4096):
                design = self._design(
                    dense(self.ranges.standard(dense(cells[rows]))), z[rows], rates[rows]
                )
                white = design @ self.root
                found[:, rows] -= design @ self.step - self.shift
                parts = (np.einsum("ij,ij->i", each, white) for each in (white, white @ self.meat))
                variances[rows] = np.maximum(*parts)
        return self._verdicts(block, z, found, variances, odd)

    def _verdicts(
        self, problem: TabularProblem, z: Array, found: Array, variances: Array, odd: Mask
    ) -> Verdicts:
        scales = np.sqrt(1 + variances)
        if self.fan.any():
            scales *= np.exp(self.scores(z) @ self.fan)
        usable = ~odd
        rows = np.flatnonzero(odd & (np.abs(found[0]) <= _VINDICATED * self.noise * scales))
        if self.root is not None and len(rows):
            cells, ranges = dense(problem.cells()[rows]), self.ranges
            beyond = (cells - cells.clip(ranges.low, ranges.high)) @ self.w[: cells.shape[1]]
            rates = self.residuals.rates(problem, z)[rows]
            usable[rows] = np.abs(beyond * rates) > _VINDICATED * self.noise
        strata = self.residuals.strata(problem)
        return Verdicts(
            np.nan_to_num(found / scales, nan=HUGE), variances, usable, strata, self.rounding
        )

    def _terms(self, standard: Array, z: Array) -> Array:
        """A bounded odd and even function of each column, and the prediction's normal scores."""
        even = 1 / (1 + standard**2 / 4)
        return np.hstack([standard * np.sqrt(even), even, self.scores(z)])

    def _design(self, standard: Array, z: Array, rates: Array) -> Array:
        bends = [self._terms(standard, z)[:, self.bends]] if len(self.bends) else []
        design = np.column_stack([standard, np.ones(len(z)), *bends])
        return np.asarray(design * (rates[:, None] / self.unit))


def _inverse_root(gram: Array) -> Array:
    """A direction that no row uses gets a huge variance, and not an infinite one."""
    sizes, axes = np.linalg.eigh(gram)
    return np.asarray(axes / np.sqrt(sizes.clip(0) + 1e-13 * sizes[-1] + 1e-300))


def _significant(columns: Array, terms: Array, values: Array, weights: Array) -> Indices:
    """The terms that explain more of the values than the columns do, by a robust score test."""
    roots = np.sqrt(weights)[:, None]
    columns, both = roots * columns, roots * np.column_stack([terms, values])
    root = _inverse_root(columns.T @ columns)
    left = both - columns @ (root @ (root.T @ (columns.T @ both)))
    squares, errors = left[:, :-1] ** 2, left[:, -1]
    spare = max(weights.sum() - columns.shape[1], 1)
    variances = np.maximum(errors**2 / weights @ squares, errors @ errors / spare * squares.sum(0))
    level = _SIGNIFICANCE * np.log(max(weights.sum(), 2) * terms.shape[1])
    is_new = squares.sum(axis=0) > 1e-6 * np.einsum("ij,ij->j", both, both)[:-1]
    return np.flatnonzero(is_new & ((errors @ left[:, :-1]) ** 2 > level * variances))
