"""Predicts each row of a linear model by a fit that has not seen it.

The judge is freer than the model: it may bend, and its noise may fan out. So a model that is
merely wrong is not taken for bad rows.
"""

import functools

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, Indices, Mask, at_levels, quantile
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.residuals import Residuals
from rsco_plugins.methods._trust.score_test import Regression, chosen_columns
from rsco_plugins.methods._trust.table import HUGE, PAGE, Verdicts, bounded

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


class Cells:
    """What every judge reads of some rows. `standard` has their cells, if they are kept."""

    def __init__(
        self, problem: TabularProblem, ranges: Ranges, standard: Array | None = None
    ) -> None:
        self.problem, self._ranges, self._standard = problem, ranges, standard
        self.far: Mask = ranges.far_rows(problem.cells())
        self.stray: Mask = ranges.stray_rows(problem.cells())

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
class Judge:
    """The fit w, and one Gauss-Newton step from it by least squares on the residuals.

    Attributes:
        offsets: The least and the largest that are not far, if the rows have any.
        bends: Which of the bounded `_terms` and of the normal scores the step adds to the columns.
        root: Whitens those columns, so that a row's squared length is its leverage.
        step, shift: Its coefficients, and its mean effect.
        meat: Along each whitened column, 1 and the sandwich variance in units of the noise's.
        fan: The coefficients of the log of the noise's scale, on the normal scores.
    """

    w: Array
    ranges: Ranges
    residuals: Residuals
    scores: NormalScores
    offsets: Array | None
    unit: float = 1.0
    bends: Indices = attrs.field(factory=lambda: np.zeros(0, np.intp))
    root: Array | None = None
    step: Array = attrs.field(factory=lambda: np.zeros(0))
    shift: float = 0.0
    noise: float = 0.0
    meat: Array = attrs.field(factory=lambda: np.zeros(0))
    fan: Array = attrs.field(factory=lambda: np.zeros(2))

    def stepped(self, cells: Cells, z: Array, trust: Array, counts: Array) -> "Judge":
        """With the step that these rows ask for. It needs a tall table."""
        problem, weights = cells.problem, trust * counts
        middle, _, high = self.residuals(problem, z) * (weights > 0)
        rates = self.residuals.rates(problem, z) * (weights > 0)
        rates /= (unit := np.sqrt(weights @ rates**2 / weights.sum()) or 1.0)
        scores, design = self.scores(z), cells.columns
        fit = Regression(design, rates, middle, weights)
        bends = fit.significant(cells.terms, scores)
        if len(bends):
            design = np.hstack([design, chosen_columns(bends, cells.terms, scores)])
            # A priori a bend is about one noise level. The model's own coefficients are anything.
            prior = np.where(np.arange(design.shape[1]) < cells.columns.shape[1], 0.0, 1.0)
            fit = Regression(design, rates, middle, weights, prior)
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
            bends=bends,
            root=root @ axes,
            step=step,
            shift=shift,
            noise=noise,
            meat=np.column_stack([np.ones(len(sizes)), sizes.clip(0)]),
        )

    def fanned(self, verdicts: Verdicts, z: Array, weights: Array) -> "Judge":
        """With the scale of the noise fitted to these verdicts."""
        weights = weights / (1 + verdicts.variances)
        if (above := weights * (1 - verdicts.strata)).any():
            weights = above
        middle, _, high = verdicts.residuals[:, seen := weights > 0]
        sizes, weights = np.maximum(np.abs(middle), high - middle), weights[seen]
        logs = np.log(sizes + 0.2 * quantile(sizes, weights, 0.5) + 1e-300)
        terms, ones, fan = self.scores(z[seen]), np.ones(len(logs)), np.zeros(2)
        if len(chosen := Regression(ones[:, None], ones, logs, weights).significant(terms)):
            roots = np.sqrt(weights)
            design = roots[:, None] * np.c_[ones, terms[:, chosen]]
            fan[chosen] = np.linalg.lstsq(design, roots * logs, rcond=1e-8)[0][1:]
        return attrs.evolve(self, fan=fan)

    def __call__(self, block: Problem) -> Verdicts:
        assert isinstance(block, TabularProblem)
        z = block.predictions(self.w).clip(-HUGE, HUGE)
        return self.levelled(self.verdicts(Cells(block, self.ranges), z), z)

    def verdicts(
        self, cells: Cells, z: Array, own: Array | None = None, doubt: Array | float = 1.0
    ) -> Verdicts:
        """`own` is each row's weight in the step, which the closed form then takes out.

        `doubt` is 0 for a row that gets no benefit from the variance of its prediction.
        """
        block, far, stray = cells.problem, cells.far, cells.stray
        found, (leverage, sandwich) = self.residuals(block, z) - self.shift, np.zeros((2, len(z)))
        if self.offsets is not None:  # An offset is a cell whose coefficient is known.
            offsets = block.predictions(0 * self.w)
            far = far | (offsets != offsets.clip(*self.offsets))
        if self.root is not None:
            rates, is_due = self.residuals.rates(block, z) / self.unit, ~far
            if own is None and not len(self.bends):  # Most of a large table needs no second look.
                is_due &= stray | (np.abs(found[0]) > _USUAL * self.noise)
            moves, due = np.full(len(z), self.shift), np.flatnonzero(is_due)
            for rows in (due[first : first + PAGE] for first in range(0, len(due), PAGE)):
                design = cells.some(rows)
                if len(self.bends):
                    bends = chosen_columns(self.bends, _terms(design), self.scores(z[rows]))
                    design = np.hstack([design, bends])
                design *= rates[rows, None]
                moves[rows], white = design @ self.step, design @ self.root
                leverage[rows], sandwich[rows] = (np.square(white, out=white) @ self.meat).T
            found -= moves - self.shift
            if own is not None:
                rest = (1 - own * leverage).clip(1e-9)
                sandwich = (sandwich - (own * leverage * found[0] / self.noise) ** 2) / rest**2
                found, leverage = found + found[0] * (1 / rest - 1), leverage / rest
        # A row with stray cells gets no benefit of the doubt, and must be well predicted.
        variances, usable = (
            np.fmax(leverage, sandwich) * ~stray * doubt,
            ~far & ~(stray & (leverage > 1)),
        )
        found = bounded(found / np.sqrt(1 + variances))
        strata, rounding = self.residuals.strata(block), self.scores.rounding * self.unit
        return Verdicts(found, variances, usable, strata, rounding)

    def levelled(self, verdicts: Verdicts, z: Array) -> Verdicts:
        scales = np.exp(self.scores(z) @ self.fan) if self.fan.any() else 1.0
        return attrs.evolve(verdicts, residuals=verdicts.residuals / scales)
