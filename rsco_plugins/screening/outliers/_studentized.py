"""The residuals that the mixture is fitted to, and what stands for them in a custom problem."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rsco_core import Array, Candidate, Problem, Sample
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins.screening._profiles import GradientProfile
from rsco_plugins.screening._tables import HUGE, custom_gradients


@attrs.frozen(eq=False)
class Studentized:
    """The residuals of some rows under a fit that has not seen them.

    Attributes:
        residuals: Rows for the residuals, and for the ends of the interval that each stands for.
        errors: Those of the model itself, which allow for no curve and no variance.
        variances: Of each prediction, in units of the noise's. The residuals allow for them.
        discord: By how much a row's few peers widen its residual's variance, as they disagree.
        usable: False for a row that its cells alone condemn.
        flagged: True for a row with flagged cells, which has no say in the mixture.
        strata: 1 for a row in a pile at zero, whose residual has a mixture of its own; else 0.
        rounding: Residuals that differ by less than this are equal.
        harmless: The largest error that is so.
    """

    residuals: Array
    errors: Array
    variances: Array
    discord: Array
    usable: Mask
    flagged: Mask
    strata: Indices
    rounding: float
    harmless: Array | float = -1.0

    @property
    def is_harmless(self) -> Mask:
        return np.abs(self.errors) <= self.harmless


Predictor: TypeAlias = Callable[[Problem], Studentized]


def of_gradients(sample: Sample, fit: Candidate) -> tuple[Studentized, Predictor]:
    """The residual is the log of the gradient's length. Small ones are a pile at zero."""
    units = sample.shared(GradientProfile).units
    lengths = np.linalg.norm(custom_gradients(sample.problem, fit.w, units), axis=1)
    small = quantile(lengths, sample.counts, 1 - sample.room / sample.total) / 10
    predictor = functools.partial(_log_lengths, fit.w, units, small + 1 / HUGE)
    return predictor(sample.problem), predictor


def _log_lengths(w: Array, units: Array, least: float, problem: Problem) -> Studentized:
    lengths = np.linalg.norm(custom_gradients(problem, w, units), axis=1)
    logs, strata = np.log(lengths.clip(least)), (lengths <= least).astype(np.intp)
    zeros, ones = np.zeros(len(logs)), np.ones(len(logs))
    return Studentized(
        np.tile(logs, (3, 1)), logs, zeros, ones, lengths >= 0, zeros > 0, strata, 1e-9
    )
