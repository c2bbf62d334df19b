"""Fits the leave-one-out predictor of a regression to the trusted rows of a sample."""

import functools

import attrs
import numpy as np

from rsco_core import Array, Candidate, CellModel, Sample
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import quantile
from rsco_plugins.screening._budget import no_flags
from rsco_plugins.screening._profiles import CellProfile, TargetProfile
from rsco_plugins.screening._tables import FEW_ROWS, HUGE, as_table, precisions
from rsco_plugins.screening.outliers._left_out import LeftOutPredictor
from rsco_plugins.screening.outliers._noise_scale import NoiseScale
from rsco_plugins.screening.outliers._step import NewtonStep
from rsco_plugins.screening.outliers._studentized import Studentized
from rsco_plugins.screening.outliers._terms import PredictionScale, Regressors

_FOLDS = 5
# A row with so much less precision than the others says nothing of the noise.
_FAINT = 1e-4
# An error within so many times the trusted rows' root mean square is harmless.
_HARMLESS = 2.0
# A curve that may be faked must show without this share of the rows, where it is largest.
_ENDS = 0.1


@attrs.frozen
class Freedom:
    """What the predictor may allow for."""

    curvature: bool
    heteroscedasticity: bool
    prediction_variance: bool


class LeftOutFitter:
    """In closed form if the table is tall, and else in folds."""

    def __init__(self, sample: Sample, cells: CellModel, freedom: Freedom) -> None:
        self._sample, self._rule, self._freedom = sample, cells.rule, freedom
        table, self._profile = as_table(sample.problem), sample.shared(CellProfile)
        standard = dense(self._profile.standard) if sample.is_tall else None
        self._regressors = Regressors(table, self._profile.ranges, cells.flags, standard)
        factors = precisions(table)
        usual = quantile(factors, sample.counts, 1 - sample.room / sample.total)
        self._is_faint, self._targets = factors < _FAINT * usual, sample.shared(TargetProfile)
        self._counts = sample.counts / sample.repeats * ~self._is_faint
        # The other rows judge the flagged ones, if there are enough to fit.
        others = ~self._regressors.flagged
        if (
            sample.counts @ others < min(2 * table.dim, sample.total / 2)
            or not self._counts @ others
        ):
            self._rule = no_flags
            self._regressors = Regressors(table, self._profile.ranges, no_flags(table), standard)

    def __call__(self, fit: Candidate, may_be_bent: bool) -> tuple[Studentized, LeftOutPredictor]:
        """The residuals of the sample, and a function that gives those of any other rows.

        A fit `may_be_bent` if it has taken in rows that could have faked its curve.
        """
        rows, freedom, is_tall = self._regressors, self._freedom, self._sample.is_tall
        trust, z = fit.trust * ~rows.flagged, fit.predictions.clip(-HUGE, HUGE)
        weights = (
            trust := trust if trust @ self._counts else self._sample.everyone * ~rows.flagged
        ) * self._counts
        if is_tall:
            step, fitted = self._step(z, trust, may_be_bent)
            rounding = step.scale.rounding * step.unit
        else:
            step, fitted, rounding = None, trust, PredictionScale.of(z, weights).rounding
            z = self._in_folds(fit, trust)
        predictor = LeftOutPredictor(
            *(fit.w, self._profile.ranges, self._rule, self._targets.residuals),
            *(freedom.prediction_variance, rounding, step),
        )
        doubt = np.maximum(np.sign(trust), ~self._targets.is_remote)
        found = predictor.studentized(rows, z, fitted * self._counts.clip(max=1), doubt)
        found = attrs.evolve(found, variances=found.variances + HUGE * self._is_faint)
        size = np.sqrt(np.average(found.errors**2 / (1 + found.variances), weights=weights))
        # Among few rows any error does harm, and those that are let in would raise the limit.
        size *= -np.expm1(-((weights.sum() / FEW_ROWS) ** 2))
        predictor = attrs.evolve(predictor, harmless=_HARMLESS * size)
        if freedom.heteroscedasticity:
            scale = NoiseScale.of(found, z, rows.plateaus if is_tall else (), weights)
            predictor = attrs.evolve(predictor, noise_scale=scale)
        return predictor.rescaled(rows, z, found, everywhere=True), predictor

    def _step(self, z: Array, trust: Array, may_be_bent: bool) -> tuple[NewtonStep, Array]:
        """And the rows that it fits. A group that a curve was bent to cannot vouch for itself."""
        step_of = functools.partial(NewtonStep.of, self._regressors, self._targets.residuals, z)
        step, bends = step_of(trust, self._counts, self._freedom.curvature)
        if len(step.terms) and may_be_bent:
            trust = self._sample.without(trust, np.abs(bends), min(_ENDS / self._sample.epsilon, 1))
            step = step_of(trust, self._counts, True)[0]
        return step, trust

    def _in_folds(self, fit: Candidate, trust: Array) -> Array:
        sample, numbers, z = self._sample, self._profile.row_numbers, fit.predictions
        # A row's copies share a fold, in any order.
        folds = np.cumsum(np.bincount(numbers, sample.counts) > 0)[numbers] % _FOLDS
        seen = [rest for fold in range(_FOLDS) if (rest := trust * (folds != fold)).any()]
        for left_out in sample.fit(seen, [fit] * len(seen)):
            z = np.where(left_out.trust < trust, left_out.predictions, z)
        return z.clip(-HUGE, HUGE)
