"""Predicts each row of a linear model by a fit that has not seen it.

The predictor is freer than the model: it may curve, and its noise may be heteroscedastic. So a
model that is merely wrong is not taken for bad rows.
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np
import scipy

from rsco_core import Array, CellFlags, Problem, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, Indices, Mask, at_levels, quantile
from rsco_plugins.screening._ranges import Ranges
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import DENSE_ROWS, HUGE, as_table, bounded, slices
from rsco_plugins.screening.outliers._score_test import WeightedLeastSquares, chosen_columns
from rsco_plugins.screening.outliers._studentized import Studentized

# A residual within so many noise levels is usual, whatever the variance of its prediction.
_USUAL = 2.0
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
        knots = at_levels(z, weights, scipy.special.ndtr(_SCORES))
        span = float(np.ptp(knots)) or 1.0
        shares, places = np.unique(((knots - knots[0]) / span).round(6), return_inverse=True)
        scores = np.bincount(places, _SCORES) / np.bincount(places)
        return NormalScores(knots[0], span, shares, scores)

    @property
    def rounding(self) -> float:
        return 1e-11 * (abs(self.origin) + self.span)

    def __call__(self, z: Array) -> Array:
        scores = np.interp((z - self.origin) / self.span, self.knots, self.scores)
        return np.column_stack([scores, scores**2])


@attrs.frozen
class Freedom:
    """What the predictor may allow for."""

    curvature: bool
    heteroscedasticity: bool
    prediction_variance: bool


class Regressors:
    """What every predictor reads of some rows. `standard` has their cells, if they are kept."""

    def __init__(
        self,
        problem: TabularProblem,
        ranges: Ranges,
        flags: CellFlags,
        standard: Array | None = None,
    ) -> None:
        self.problem, self._ranges, self._standard = problem, ranges, standard
        self.far: Mask = flags.outlying_rows | flags.excluded
        self.invalid: Mask = flags.invalid_rows

    @functools.cached_property
    def columns(self) -> Array:
        """In robust standard deviations, and an intercept."""
        assert self._standard is not None
        return np.vstack([self._standard.T, np.ones(len(self.far))]).T

    @functools.cached_property
    def terms(self) -> Array:
        return _terms(self.columns)

    def some(self, rows: Indices) -> Array:
        """A copy of these rows of `columns`."""
        if self._standard is not None:
            return self.columns.T.take(rows, axis=1).T
        standard = self._ranges.standard(dense(self.problem.cells()[rows]))
        return np.column_stack([dense(standard), np.ones(len(rows))])


def _terms(columns: Array) -> Array:
    """A bounded odd and even function of each column but the intercept."""
    terms = np.empty((2, columns.shape[1] - 1, len(columns)))
    odd, even = terms
    odd[:] = columns[:, :-1].T
    np.divide(4, np.add(np.square(odd, out=even), 4, out=even), out=even)
    odd *= np.sqrt(even)
    return terms.reshape(-1, len(columns)).T


@attrs.frozen(eq=False)
class LeftOutPredictor:
    """The fit w, and one Gauss-Newton step from it by least squares on the residuals.

    Attributes:
        flags: The cell screen's rule.
        curves: Which of the bounded `_terms` and of the normal scores the step adds to the columns.
        root: Whitens those columns, so that a row's squared length is its leverage.
        step, shift: Its coefficients, and its mean effect.
        meat: Along each whitened column, 1 and the sandwich variance in units of the noise's.
        log_scale: The coefficients of the log of the noise's scale, on the normal scores.
    """

    w: Array
    ranges: Ranges
    flags: Callable[[Problem], CellFlags]
    residuals: Residuals
    scores: NormalScores
    freedom: Freedom
    unit: float = 1.0
    curves: Indices = attrs.field(factory=lambda: np.zeros(0, np.intp))
    root: Array | None = None
    step: Array = attrs.field(factory=lambda: np.zeros(0))
    shift: float = 0.0
    noise: float = 0.0
    meat: Array = attrs.field(factory=lambda: np.zeros(0))
    log_scale: Array = attrs.field(factory=lambda: np.zeros(2))

    def stepped(
        self, cells: Regressors, z: Array, trust: Array, counts: Array
    ) -> "LeftOutPredictor":
        """With the step that these rows ask for. It needs a tall table."""
        problem, weights = cells.problem, trust * counts
        middle, _, high = self.residuals(problem, z) * (weights > 0)
        rates = self.residuals.rates(problem, z) * (weights > 0)
        rates /= (unit := np.sqrt(weights @ rates**2 / weights.sum()) or 1.0)
        scores, design = self.scores(z), cells.columns
        fit = WeightedLeastSquares(design, rates, middle, weights)
        curves = fit.significant(cells.terms, scores) if self.freedom.curvature else self.curves
        if len(curves):
            design = np.hstack([design, chosen_columns(curves, cells.terms, scores)])
            # A priori such a term is about one noise level. The model's own are anything.
            prior = np.where(np.arange(design.shape[1]) < cells.columns.shape[1], 0.0, 1.0)
            fit = WeightedLeastSquares(design, rates, middle, weights, prior)
        root, step, moves = fit.root, fit.coefficients, fit.predictions
        shift = float(weights @ moves / weights.sum())
        sizes = np.maximum(np.abs(errors := middle - moves), high - middle)
        # The median of all rows above a hurdle, if those without trust have larger errors.
        above = counts * (1 - self.residuals.strata(problem))
        level = above.sum() / 2 / (held := trust * above + (weights > 0) / HUGE).sum()
        noise = max(quantile(sizes, held, level) / MAD, self.scores.rounding * unit)
        pulls = root.T @ (np.sqrt(weights * trust) * rates * errors / noise * design.T)
        sizes, axes = np.linalg.eigh(bounded(pulls @ pulls.T))
        return attrs.evolve(
            self,
            unit=unit,
            curves=curves,
            root=root @ axes,
            step=step,
            shift=shift,
            noise=noise,
            meat=np.column_stack([np.ones(len(sizes)), sizes.clip(0)]),
        )

    def with_noise_scale(self, found: Studentized, z: Array, weights: Array) -> "LeftOutPredictor":
        """With the scale of the noise fitted to these residuals."""
        if not self.freedom.heteroscedasticity:
            return self
        weights = weights / (1 + found.variances)
        if (above := weights * (1 - found.strata)).any():
            weights = above
        middle, _, high = found.residuals[:, seen := weights > 0]
        sizes, weights = np.maximum(np.abs(middle), high - middle), weights[seen]
        logs = np.log(sizes + 0.2 * quantile(sizes, weights, 0.5) + 1e-300)
        terms, ones, log_scale = self.scores(z[seen]), np.ones(len(logs)), np.zeros(2)
        chosen = WeightedLeastSquares(ones[:, None], ones, logs, weights).significant(terms)
        if len(chosen):
            roots = np.sqrt(weights)
            design = roots[:, None] * np.c_[ones, terms[:, chosen]]
            log_scale[chosen] = np.linalg.lstsq(design, roots * logs, rcond=1e-8)[0][1:]
        return attrs.evolve(self, log_scale=log_scale)

    def __call__(self, block: Problem) -> Studentized:
        z = (table := as_table(block)).predictions(self.w).clip(-HUGE, HUGE)
        rows = Regressors(table, self.ranges, self.flags(block))
        return self.rescaled(self.studentized(rows, z), z)

    def studentized(
        self, cells: Regressors, z: Array, own: Array | None = None, doubt: Array | float = 1.0
    ) -> Studentized:
        """`own` is each row's weight in the step, which the closed form then takes out.

        `doubt` is 0 for a row that gets no benefit from the variance of its prediction.
        """
        block, far, invalid = cells.problem, cells.far, cells.invalid
        found, (leverage, sandwich) = self.residuals(block, z) - self.shift, np.zeros((2, len(z)))
        if self.root is not None:
            rates, is_due = self.residuals.rates(block, z) / self.unit, ~far
            if own is None and not len(self.curves):  # Most of a large table needs no second look.
                is_due &= invalid | (np.abs(found[0]) > _USUAL * self.noise)
            moves, due = np.full(len(z), self.shift), np.flatnonzero(is_due)
            for rows in (due[at] for at in slices(len(due), DENSE_ROWS)):
                design = cells.some(rows)
                if len(self.curves):
                    curves = chosen_columns(self.curves, _terms(design), self.scores(z[rows]))
                    design = np.hstack([design, curves])
                design *= rates[rows, None]
                moves[rows], white = design @ self.step, design @ self.root
                leverage[rows], sandwich[rows] = (np.square(white, out=white) @ self.meat).T
            found -= moves - self.shift
            if own is not None:
                rest = (1 - own * leverage).clip(1e-9)
                sandwich = (sandwich - (own * leverage * found[0] / self.noise) ** 2) / rest**2
                found, leverage = found + found[0] * (1 / rest - 1), leverage / rest
        # A row with invalid levels gets no benefit of the doubt, and must be well predicted.
        benefit = ~invalid * doubt * self.freedom.prediction_variance
        variances = np.fmax(leverage, sandwich) * benefit
        usable = ~far & ~(invalid & (leverage > 1))
        found = bounded(found / np.sqrt(1 + variances))
        strata, rounding = self.residuals.strata(block), self.scores.rounding * self.unit
        return Studentized(found, variances, usable, strata, rounding)

    def rescaled(self, found: Studentized, z: Array) -> Studentized:
        scales = np.exp(self.scores(z) @ self.log_scale) if self.log_scale.any() else 1.0
        return attrs.evolve(found, residuals=found.residuals / scales)
