"""Fits the leave-one-out predictor of a regression to the trusted rows of a sample."""

import attrs
import numpy as np

from rsco_core import Array, Candidate, CellModel, Sample
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import quantile
from rsco_plugins.screening._budget import unflagged
from rsco_plugins.screening._profiles import CellProfile, TargetProfile
from rsco_plugins.screening._tables import HUGE, as_table, precisions
from rsco_plugins.screening.outliers._left_out import (
    Freedom,
    LeftOutPredictor,
    NormalScores,
    Regressors,
)
from rsco_plugins.screening.outliers._studentized import Predictor, Studentized

_FOLDS = 5
# A row with so much less precision than the others says nothing of the noise.
_FAINT = 1e-4


class LeftOutFitter:
    """In closed form if the table is tall, and else in folds."""

    def __init__(self, sample: Sample, cells: CellModel, freedom: Freedom) -> None:
        self._sample, self._rule, self._freedom = sample, cells.rule, freedom
        table, self._profile = as_table(sample.problem), sample.shared(CellProfile)
        standard = dense(self._profile.standard) if sample.is_tall else None
        self._regressors = Regressors(table, self._profile.ranges, cells.flags, standard)
        self._unflagged, factors = unflagged(sample, cells.flags), precisions(table)
        usual = quantile(factors, sample.counts, 1 - sample.room / sample.total)
        self._is_faint = factors < _FAINT * usual

    def __call__(self, fit: Candidate) -> tuple[Studentized, Predictor]:
        """The residuals of the sample, and a function that gives those of any other rows."""
        sample, rows, targets = self._sample, self._regressors, self._sample.shared(TargetProfile)
        counts = sample.counts / sample.repeats / (1 + HUGE * self._is_faint)
        trust, z = fit.trust * self._unflagged, fit.predictions.clip(-HUGE, HUGE)
        weights = (trust := trust if trust.any() else fit.trust) * counts
        scores, ranges = NormalScores.of(z, weights), self._profile.ranges
        predictor = LeftOutPredictor(
            fit.w, ranges, self._rule, targets.residuals, scores, self._freedom
        )
        if sample.is_tall:
            predictor = predictor.stepped(rows, z, trust, counts)
        else:
            z = self._in_folds(fit, trust)
        doubt = np.maximum(np.sign(trust), ~targets.is_remote)
        found = predictor.studentized(rows, z, np.minimum(weights, trust), doubt)
        found = attrs.evolve(found, variances=found.variances + HUGE * self._is_faint)
        predictor = predictor.with_noise_scale(found, z, weights)
        return predictor.rescaled(found, z), predictor

    def _in_folds(self, fit: Candidate, trust: Array) -> Array:
        sample, numbers, z = self._sample, self._profile.row_numbers, fit.predictions
        # A row's copies share a fold, in any order.
        folds = np.cumsum(np.bincount(numbers, sample.counts) > 0)[numbers] % _FOLDS
        seen = [rest for fold in range(_FOLDS) if (rest := trust * (folds != fold)).any()]
        for left_out in sample.fit(seen, [fit] * len(seen)):
            z = np.where(left_out.trust < trust, left_out.predictions, z)
        return z.clip(-HUGE, HUGE)
