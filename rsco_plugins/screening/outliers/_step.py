"""One Gauss-Newton step from a regression's fit, by least squares on its residuals.

The step is freer than the model: it may curve. So a model that is merely wrong is not taken for
bad rows.
"""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import MAD, Indices, quantile
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import HUGE, bounded
from rsco_plugins.screening.outliers._score_test import WeightedLeastSquares, chosen_columns
from rsco_plugins.screening.outliers._terms import PredictionScale, Regressors, curves, mean_terms

# Beyond the rows that show it, a curve that dwarfs the noise may grow by so many times its size.
_REACH = 6.0
# A row with more leverage is predicted by a few others, as in a rare level.
FEW_PEERS = 0.05


@attrs.frozen(eq=False)
class NewtonStep:
    """Its sizes are in the units of a residual.

    Attributes:
        unit: The usual rate at which a residual falls as its prediction rises.
        terms: Which of the `mean_terms` it adds to the columns.
        root: Whitens the columns, so that a row's squared length is its leverage.
        curved_root: Likewise, with those terms.
        meat: Along each whitened column, 1 and the sandwich variance in units of the noise's.
        coefficients, shift: Its own, and its mean effect.
        bend, misfit: The part of those that a straight step lacks, and the usual size of that.
        shown: The least and the largest bend of a row that it was fitted to.
    """

    scale: PredictionScale
    unit: float
    terms: Indices
    root: Array
    curved_root: Array
    meat: Array
    coefficients: Array
    shift: float
    bend: Array
    misfit: float
    noise: float
    shown: tuple[float, float]

    @staticmethod
    def of(
        rows: Regressors,
        residuals: Residuals,
        z: Array,
        trust: Array,
        counts: Array,
        may_curve: bool,
    ) -> tuple["NewtonStep", Array]:
        """The one that the trusted rows of a tall table ask for, and its bend at each of them."""
        problem, weights, design = rows.problem, trust * counts, rows.columns
        middle, _, high = residuals(problem, z) * (weights > 0)
        rates, scale = residuals.rates(problem, z) * (weights > 0), PredictionScale.of(z, weights)
        rates /= (unit := np.sqrt(weights @ rates**2 / weights.sum()) or 1.0)
        straight = fit = WeightedLeastSquares(design, rates, middle, weights)
        chosen: Indices = np.zeros(0, np.intp)
        if may_curve and len(
            chosen := fit.significant(*(terms := mean_terms(rows.curves, z, scale)))
        ):
            # A priori such a term is about one noise level. The model's own are anything.
            prior = np.append(np.zeros(design.shape[1]), np.ones(len(chosen)))
            design = np.hstack([design, chosen_columns(chosen, *terms)])
            fit = WeightedLeastSquares(design, rates, middle, weights, prior)
        errors, bends = middle - fit.predictions, fit.predictions - straight.predictions
        # The median of all rows above a hurdle, if those without trust have larger errors.
        above = counts * (1 - residuals.strata(problem))
        level = above.sum() / 2 / (held := trust * above + (weights > 0) / HUGE).sum()
        noise = quantile(np.maximum(np.abs(errors), high - middle), held, level) / MAD
        noise = max(noise, scale.rounding * unit)
        pulls = np.sqrt(weights * trust) * rates * errors / noise * rows.columns.T
        sizes, axes = np.linalg.eigh(bounded(straight.root.T @ (pulls @ pulls.T) @ straight.root))
        step = NewtonStep(
            *(scale, unit, chosen, straight.root @ axes, fit.root),
            meat=np.column_stack([np.ones(len(sizes)), sizes.clip(0)]),
            coefficients=fit.coefficients,
            shift=float(weights @ fit.predictions / weights.sum()),
            bend=fit.coefficients - np.append(straight.coefficients, np.zeros(len(chosen))),
            misfit=float(np.sqrt(weights @ bends**2 / weights.sum())),
            noise=noise,
            shown=(bends.min(), bends.max()),
        )
        return step, bends

    def at(self, columns: Array, z: Array, rates: Array) -> Array:
        """Rows for each prediction's move, bend and own leverage; and its two variances.

        Those are of the straight model, or poison would gain from the doubt about a curve.
        """
        design = columns * (rates := (rates / self.unit)[:, None])
        variances = self.meat.T @ np.square(white := self.root.T @ design.T, out=white)
        own = variances[0]
        if len(self.terms):
            terms = mean_terms(curves(columns[:, :-1]), z, self.scale)
            design = np.hstack([design, rates * chosen_columns(self.terms, *terms)])
            own = np.square(design @ self.curved_root).sum(axis=1)
        moves, bends = design @ self.coefficients, design @ self.bend
        # Somewhere far from all rows, the curves would excuse any target. But a row that is far
        # in one column alone is on that column's curve.
        unshown = bends - bends.clip(*self.shown)
        pulls = (columns[at := np.flatnonzero(unshown)] * rates[at]) @ self.root @ self.root.T
        in_one = np.max(pulls**2 / np.square(self.root).sum(axis=1), axis=1)
        unshown[at] *= variances[0, at] - in_one > FEW_PEERS
        return bounded(np.vstack([moves - unshown, bends - unshown, own, variances]))

    def band(self, bends: Array) -> Array:
        """How far each residual may lie below and above the curve's.

        The truth is anywhere between the straight model and a curve that goes further.
        """
        further = _REACH * (self.misfit / np.hypot(self.misfit, self.noise)) ** 4 * bends
        return np.array([np.minimum(bends, -further), np.maximum(bends, -further)])
