"""Adaptive reweighting of a regression: fits a mixture to the residuals, and refits in turns."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Candidate, CellModel, Contract, Sample, Screened, Start
from rsco_plugins import _checks
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask
from rsco_plugins.screening._budget import unflagged
from rsco_plugins.screening._mixture import MixtureForm
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._settling import is_settled, trusts_alike
from rsco_plugins.screening._tables import HUGE, NEEDS_RESIDUALS, is_table
from rsco_plugins.screening.outliers._bad_share import of_residuals
from rsco_plugins.screening.outliers._left_out import LeftOutPredictor
from rsco_plugins.screening.outliers._left_out_fitter import Freedom, LeftOutFitter
from rsco_plugins.screening.outliers._residual_model import ResidualModel
from rsco_plugins.screening.outliers._studentized import Predictor, Studentized, of_gradients

# The mixture is fitted at most so often from one start.
_REFITS = 6
# Nothing predicts a row with this variance. It disagrees if it is off by so many noise levels.
_UNKNOWN, _OFF = 1e6, 6.0


@attrs.frozen(kw_only=True)
class ResidualMixture:
    """Trusts a row by its chance under a mixture of inliers and outliers, fitted to the residuals.

    Args:
        tail: The heaviest tail of the inliers without skew: 0.02 is Gaussian, and 0.6 is about
            Student's t with 4 degrees of freedom. Dropping a symmetric tail costs no bias.
        tail_per_skew: How much heavier it may be for each unit of skew.
        shifted: Whether outliers may come in batches of about one size, beside diffuse ones.
        curvature: Whether the leave-one-out predictor may add curvature terms.
        heteroscedasticity: Whether its noise may vary with the prediction and with any column.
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
        allowed = sample.everyone * (1 - start.removed)
        model_of = functools.partial(self._model, sample, cells)
        fit, may_be_bent, path = start.fit, False, list[_Refit]()
        trodden = sample.shared(_trodden, cells, self._freedom, self._form)
        for index in range(_REFITS):
            joined = _joined(sample, trodden, fit, may_be_bent) if index else None
            path.append(refit := joined or _Refit(fit, may_be_bent, *model_of(fit, may_be_bent)))
            model, residuals, last = refit.model, refit.residuals, refit.fit
            trust = model.trust(residuals) * allowed
            is_unknown = (residuals.variances > _UNKNOWN) & (last.trust == 0) & (trust > 0)
            is_unknown &= is_unknown.any() and _in_a_level(sample)
            fit = _agreeing(sample, trust if trust.any() else last.trust, is_unknown, last)
            if index == 0:  # Later mixtures may have been widened by the rows that they let in.
                first, inliers = (model, residuals), fit.trust / (1 + residuals.variances)
                # Nothing that hides in the noise can fake a curve that exceeds it.
                may_be_bent = _smooth_misfit(model) < 1
            if is_settled(sample, last, fit):
                break
            is_back = index and trusts_alike(sample, path[-2].fit, fit)
            if is_back and not trusts_alike(sample, last, fit):
                # Two rows can excuse each other in turn for ever. Then each keeps its lower trust.
                if sample.dropped(lower := np.minimum(fit.trust, last.trust)) <= sample.room:
                    fit = sample.fit_one(lower, fit)
                break
        trodden += path[1:]

        chances = np.where(fit.trust < model.trust(residuals), 0.0, model.chance(residuals))
        factors = model.steadiness(residuals)  # They are relative to the weights that were fitted.
        fit = sample.fit_one(np.where(factors < 1, factors * last.trust, 1) * fit.trust, fit)

        def plainly_bad() -> float:
            weight, half = first[0].plainly_bad(sample, first[1]), start.fit
            # So many get into the start too, but not into its better half.
            if max(weight, model.mixtures[0].bad[-1] * sample.total) > sample.room:
                rows = unflagged(sample, cells.flags)
                # As in least trimmed squares, the rows that a fit can pass through do not count.
                exact = sample.problem.dim * sample.repeats * sample.is_tall
                share = max(sample.total - exact, 0) / 2 / sample.budget
                for _ in range(2):
                    half = sample.fit_one(sample.without(rows, half.misfits, share), half)
                cautious, found = model_of(half, True)
                weight = cautious.plainly_bad(sample, found)
            return weight / sample.total

        return Screened(
            fit.trust,
            model,
            chances=chances,
            inliers=inliers,
            plainly_bad=plainly_bad,
            bad_share=of_residuals(
                model.sizes(residuals),
                chances,
                (residuals.strata == 0) & ~residuals.flagged,
                sample.counts / sample.repeats,
            ),
            smooth_misfit=_smooth_misfit(first[0]),
        )

    @property
    def _freedom(self) -> Freedom:
        return Freedom(self.curvature, self.heteroscedasticity, self.prediction_variance)

    @property
    def _form(self) -> MixtureForm:
        return MixtureForm((self.tail, self.tail_per_skew), self.shifted)

    def _model(
        self, sample: Sample, cells: CellModel, fit: Candidate, may_be_bent: bool
    ) -> tuple[ResidualModel, Studentized]:
        predictor: Predictor
        if is_table(sample.problem):
            residuals, predictor = sample.shared(LeftOutFitter, cells, self._freedom)(
                fit, may_be_bent
            )
        else:
            residuals, predictor = of_gradients(sample, fit)
        return ResidualModel.of(sample, residuals, predictor, self._form), residuals


@attrs.frozen(eq=False)
class _Refit:
    fit: Candidate
    may_be_bent: bool
    model: ResidualModel
    residuals: Studentized


def _trodden(sample: Sample, cells: CellModel, freedom: Freedom, form: MixtureForm) -> list[_Refit]:
    """The refits of all starts so far, less each one's first."""
    return []


def _joined(
    sample: Sample, trodden: list[_Refit], fit: Candidate, may_be_bent: bool
) -> _Refit | None:
    """Most starts soon join the path of an earlier one, whose mixtures then serve again."""
    like = (refit for refit in trodden if refit.may_be_bent == may_be_bent)
    return next((refit for refit in like if is_settled(sample, refit.fit, fit)), None)


def _smooth_misfit(model: ResidualModel) -> float:
    """Of the first model only, since rows that were let in can bend a curve without bound."""
    step = model.predictor.step if isinstance(model.predictor, LeftOutPredictor) else None
    return (step.misfit / step.noise) ** 2 if step else 0.0


def _in_a_level(sample: Sample) -> Mask:
    """Whether a row has the rarer value of a column that has two."""
    profile = sample.shared(CellProfile)
    levels = np.flatnonzero(profile.ranges.thirds == 1)
    return np.asarray(np.any(dense(profile.cells[:, levels]) == profile.ranges.pairs[1, levels], 1))


def _agreeing(sample: Sample, trust: Array, is_unknown: Mask, near: Candidate) -> Candidate:
    """The fit to this trust. The rows of an unknown level count as far as they agree."""
    usual = _OFF**2 * sample.mean(near.misfits, near.trust) + sample.tolerance + 1 / HUGE
    fit = sample.fit_one(trust, near)
    for _ in range(_REFITS if is_unknown.any() else 0):
        fit = sample.fit_one(trust * np.where(is_unknown, usual / fit.misfits.clip(usual), 1), fit)
    return fit
