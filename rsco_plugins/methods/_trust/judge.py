"""Predicts each row of a linear model by a fit that has not seen it.

The judge is freer than the model: it may bend, and its noise may fan out. So a model that is
merely wrong is not taken for bad rows.
"""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import MAD, Indices, quantile
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.residuals import Residuals
from rsco_plugins.methods._trust.table import HUGE, PAGE, Verdicts

# A term is significant if its χ² is this many times the log of the rows times the terms tried.
_SIGNIFICANCE = 1.4
# A residual within so many noise levels is usual, whatever the variance of its prediction.
_USUAL = 2.0
# Large enough for any unit of a column, and small enough that a leverage does not overflow.
_UNUSED = 1e70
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

    @property
    def rounding(self) -> float:
        return 1e-11 * (abs(self.origin) + self.span)

    def __call__(self, z: Array) -> Array:
        scores = np.interp((z - self.origin) / self.span, self.knots, self.scores)
        return np.column_stack([scores, scores**2])


@attrs.frozen(eq=False)
class Judge:
    """The fit w, and one Gauss-Newton step from it by least squares on the residuals.

    Attributes:
        offsets: The least and the largest that are not far, if the rows have any.
        bends: Which of the bounded terms of `_terms` the step adds to the columns.
        root: Whitens those columns, so that a row's squared length is its leverage.
        step, shift: Its coefficients, and its mean effect.
        meat: The middle of its sandwich covariance, whitened, in units of the noise's variance.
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

    def stepped(self, problem: TabularProblem, z: Array, trust: Array, counts: Array) -> "Judge":
        """With the step that these rows ask for. It needs a tall table."""
        weights = (trust * counts)[seen := np.flatnonzero(trust * counts)]
        middle, _, high = self.residuals(problem, z)[:, seen]
        rates = self.residuals.rates(problem, z)[seen]
        unit = np.sqrt(np.average(rates**2, weights=weights)) or 1.0
        cells, z, rates = self._standard(problem, seen), z[seen], rates[:, None] / unit
        columns, terms = rates * self._design(cells, z), rates * self._terms(cells, z)
        bends = _significant(columns, terms, middle, weights)
        design = np.hstack([columns, terms[:, bends]])
        # A priori a bend is about one noise level, and the model's own coefficients are anything.
        prior = np.diag(1.0 * (np.arange(design.shape[1]) >= columns.shape[1]))
        root = _inverse_root(design.T * weights @ design + prior)
        moves = design @ (step := root @ (weights * middle @ design @ root))
        shift = float(np.average(moves, weights=weights))
        sizes = np.maximum(np.abs(errors := middle - moves), high - middle)
        # The median of all rows above a hurdle, if those without trust have larger errors.
        above = counts * (1 - self.residuals.strata(problem))
        level = above.sum() / 2 / (held := (trust * above)[seen] + 1 / HUGE).sum()
        noise = max(quantile(sizes, held, level) / MAD, self.scores.rounding * unit)
        pulls = (np.sqrt(weights * trust[seen]) * errors / noise)[:, None] * design @ root
        return attrs.evolve(
            self,
            unit=unit,
            bends=bends,
            root=root,
            step=step,
            shift=shift,
            noise=noise,
            meat=pulls.T @ pulls,
        )

    def fanned(self, verdicts: Verdicts, z: Array, weights: Array) -> "Judge":
        """With the scale of the noise fitted to these verdicts."""
        weights = weights / (1 + verdicts.variances)
        if (above := weights * (1 - verdicts.strata)).any():
            weights = above
        middle, _, high = verdicts.residuals[:, seen := weights > 0]
        sizes, weights = np.maximum(np.abs(middle), high - middle), weights[seen]
        logs = np.log(sizes + 0.2 * quantile(sizes, weights, 0.5) + 1e-300)
        terms, ones, fan = self.scores(z[seen]), np.ones((len(logs), 1)), np.zeros(2)
        if len(chosen := _significant(ones, terms, logs, weights)):
            roots = np.sqrt(weights)
            design = roots[:, None] * np.c_[ones, terms[:, chosen]]
            fan[chosen] = np.linalg.lstsq(design, roots * logs, rcond=1e-8)[0][1:]
        return attrs.evolve(self, fan=fan)

    def __call__(self, block: Problem) -> Verdicts:
        assert isinstance(block, TabularProblem)
        z = block.predictions(self.w).clip(-HUGE, HUGE)
        return self.levelled(self.verdicts(block, z), z)

    def verdicts(
        self, block: TabularProblem, z: Array, own: Array | None = None, doubt: Array | float = 1.0
    ) -> Verdicts:
        """`own` is each row's weight in the step, which the closed form then takes out.

        `doubt` is 0 for a row that gets no benefit from the variance of its prediction.
        """
        found, (leverage, sandwich) = self.residuals(block, z) - self.shift, np.zeros((2, len(z)))
        far, stray = self.ranges.far_rows(block.cells()), self.ranges.stray_rows(block.cells())
        if self.offsets is not None:  # An offset is a cell whose coefficient is known.
            offsets = block.predictions(0 * self.w)
            far |= offsets != offsets.clip(*self.offsets)
        if self.root is not None:
            rates, is_due = self.residuals.rates(block, z) / self.unit, ~far
            if own is None and not len(self.bends):  # Most of a large table needs no second look.
                is_due &= stray | (np.abs(found[0]) > _USUAL * self.noise)
            for rows in np.array_split(np.flatnonzero(is_due), 1 + is_due.sum() // PAGE):
                design = rates[rows, None] * self._design(self._standard(block, rows), z[rows])
                found[:, rows] -= design @ self.step - self.shift
                white = design @ self.root
                leverage[rows] = np.einsum("ij,ij->i", white, white)
                sandwich[rows] = np.einsum("ij,ij->i", white, white @ self.meat)
            if own is not None:
                rest = (1 - own * leverage).clip(1e-9)
                sandwich = (sandwich - (own * leverage * found[0] / self.noise) ** 2) / rest**2
                found, leverage = found + found[0] * (1 / rest - 1), leverage / rest
        # A row with stray cells gets no benefit of the doubt, and must be well predicted.
        variances, usable = (
            np.fmax(leverage, sandwich) * ~stray * doubt,
            ~far & ~(stray & (leverage > 1)),
        )
        found = np.nan_to_num(found / np.sqrt(1 + variances), nan=HUGE)
        strata, rounding = self.residuals.strata(block), self.scores.rounding * self.unit
        return Verdicts(found, variances, usable, strata, rounding)

    def levelled(self, verdicts: Verdicts, z: Array) -> Verdicts:
        scales = np.exp(self.scores(z) @ self.fan) if self.fan.any() else 1.0
        return attrs.evolve(verdicts, residuals=verdicts.residuals / scales)

    def _standard(self, block: TabularProblem, rows: Indices) -> Array:
        return dense(self.ranges.standard(dense(block.cells()[rows])))

    def _terms(self, standard: Array, z: Array) -> Array:
        """A bounded odd and even function of each column, and the prediction's normal scores."""
        even = 1 / (1 + standard**2 / 4)
        return np.hstack([standard * np.sqrt(even), even, self.scores(z)])

    def _design(self, standard: Array, z: Array) -> Array:
        bends = [self._terms(standard, z)[:, self.bends]] if len(self.bends) else []
        return np.column_stack([standard, np.ones(len(z)), *bends])


def _inverse_root(gram: Array) -> Array:
    """A direction that no row uses gets a huge variance, whatever unit bad rows gave its column."""
    is_used, root = np.diag(gram) > 0, np.eye(len(gram)) * _UNUSED
    block, units = np.ix_(is_used, is_used), np.sqrt(np.diag(gram)[is_used])[:, None]
    sizes, axes = np.linalg.eigh(gram[block] / units / units.T)
    root[block] = axes / np.sqrt(sizes.clip(0) + 1e-13 * sizes.max(initial=0)) / units
    return root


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
