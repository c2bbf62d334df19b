"""The scale of a regression's noise, as it varies with the prediction and with any column."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, quantile
from rsco_plugins.screening.outliers._score_test import chosen_columns, forward
from rsco_plugins.screening.outliers._studentized import Studentized
from rsco_plugins.screening.outliers._terms import PredictionScale, plateaus

# A smaller residual, as a share of the median, says no more of the scale than this one.
_SMALL = 0.2


@attrs.frozen(eq=False)
class NoiseScale:
    """Its log is linear in these `terms` of the rows' `plateaus` and the prediction's rank.

    `limits` are the least and the largest log that rows showed, and their mean.
    """

    scale: PredictionScale
    terms: Indices
    slopes: Array
    limits: Array

    @staticmethod
    def of(
        found: Studentized, z: Array, of_cells: tuple[Array, ...], weights: Array
    ) -> "NoiseScale | None":
        """None if no term is significant. `of_cells` are the rows' `plateaus`, if they have any."""
        scale, weights = PredictionScale.of(z, weights), weights / (1 + found.variances)
        if (above := weights * (1 - found.strata)).any():
            weights = above
        middle, _, high = found.residuals
        sizes = np.maximum(np.abs(middle), high - middle)
        logs = np.log(sizes + _SMALL * quantile(sizes, weights, 0.5) + 1e-300)
        chosen, slopes = forward(terms := [scale.ranks(z), *of_cells], logs, weights)
        if not len(chosen):
            return None
        fitted = (chosen_columns(chosen, *terms) @ slopes)[weights > 0]
        mean = np.average(fitted, weights=weights[weights > 0])
        return NoiseScale(scale, chosen, slopes, np.array([fitted.min(), fitted.max(), mean]))

    def __call__(self, z: Array, columns: Array | None) -> Array:
        """Over the usual scale."""
        terms = [self.scale.ranks(z), *(() if columns is None else plateaus(columns[:, :-1]))]
        least, most, usual = self.limits
        logs = chosen_columns(self.terms, *terms) @ self.slopes
        return np.asarray(np.exp(logs.clip(least, most) - usual))
