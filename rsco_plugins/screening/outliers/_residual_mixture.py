"""Adaptive reweighting of a regression: fits a mixture to the residuals, and refits in turns."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Candidate, CellModel, Contract, Sample, Screened, Start
from rsco_plugins import _checks
from rsco_plugins.screening._budget import unflagged
from rsco_plugins.screening._mixture import MixtureForm
from rsco_plugins.screening._tables import NEEDS_RESIDUALS, is_table
from rsco_plugins.screening.outliers._left_out import Freedom
from rsco_plugins.screening.outliers._left_out_fitter import LeftOutFitter
from rsco_plugins.screening.outliers._residual_model import ResidualModel
from rsco_plugins.screening.outliers._studentized import Studentized, of_gradients

# The mixture is fitted at most so often, until this share of the trust moves.
_REFITS, _SETTLED = 4, 0.002


@attrs.frozen(kw_only=True)
class ResidualMixture:
    """Trusts a row by its chance under a mixture of inliers and outliers, fitted to the residuals.

    Args:
        tail: The heaviest tail of the inliers without skew: 0.02 is Gaussian, and 0.6 is about
            Student's t with 4 degrees of freedom. Dropping a symmetric tail costs no bias.
        tail_per_skew: How much heavier it may be for each unit of skew.
        shifted: Whether outliers may come in batches of about one size, beside diffuse ones.
        curvature: Whether the leave-one-out predictor may add curvature terms.
        heteroscedasticity: Whether its noise may vary with the prediction.
        prediction_variance: Whether a residual allows for the variance of its prediction.
    """

    tail: float = attrs.field(default=0.6, validator=[_checks.positive, attrs.validators.ge(0.02)])
    tail_per_skew: float = attrs.field(default=0.4, validator=_checks.not_negative)
    shifted: bool = attrs.field(default=True, validator=_checks.switch)
    curvature: bool = attrs.field(default=True, validator=_checks.switch)
    heteroscedasticity: bool = attrs.field(default=True, validator=_checks.switch)
    prediction_variance: bool = attrs.field(default=True, validator=_checks.switch)

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_RESIDUALS])

    def fit(self, sample: Sample, cells: CellModel, start: Start, /) -> Screened:
        model_of = functools.partial(self._model, sample, cells)
        allowed, fit, before = sample.everyone * (1 - start.removed), start.fit, start.fit.trust
        for index in range(_REFITS):
            (model, residuals), earlier, before = model_of(fit), before, fit.trust
            fit = sample.fit_one((trust := model.trust(residuals)) * allowed, fit)
            if index == 0:  # Later mixtures may have been widened by the rows that they let in.
                first, inliers = (model, residuals), fit.trust / (1 + residuals.variances)
            if sample.counts @ np.abs(fit.trust - before) < _SETTLED * sample.total:
                break
            if index and sample.counts @ np.abs(fit.trust - earlier) < _SETTLED * sample.total:
                # Two rows can excuse each other in turn for ever. Then each keeps its lower trust.
                if sample.dropped(lower := np.minimum(fit.trust, before)) <= sample.room:
                    fit = sample.fit_one(lower, fit)
                break

        def plainly_bad() -> float:
            weight, half = first[0].plainly_bad(sample, first[1]), start.fit
            if (
                weight > sample.room
            ):  # So many get into the start too, but not into its better half.
                rows = unflagged(sample, cells.flags)
                for _ in range(2):
                    half = sample.fit_one(sample.without(rows, half.misfits, sample.total), half)
                cautious, found = model_of(half)
                weight = cautious.plainly_bad(sample, found)
            return weight / sample.total

        chances = np.where(fit.trust < trust, 0.0, model.chance(residuals))
        return Screened(fit.trust, model, chances=chances, inliers=inliers, plainly_bad=plainly_bad)

    def _model(
        self, sample: Sample, cells: CellModel, fit: Candidate
    ) -> tuple[ResidualModel, Studentized]:
        if is_table(sample.problem):
            freedom = Freedom(self.curvature, self.heteroscedasticity, self.prediction_variance)
            residuals, predictor = sample.shared(LeftOutFitter, cells, freedom)(fit)
        else:
            residuals, predictor = of_gradients(sample, fit)
        form = MixtureForm((self.tail, self.tail_per_skew), self.shifted)
        return ResidualModel.of(sample, residuals, predictor, form), residuals
