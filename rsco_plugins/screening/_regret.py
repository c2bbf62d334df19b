"""The worst trimmed regret of a fit, which a result reports as its margin."""

from collections.abc import Sequence

import numpy as np

from rsco_core import Array, Candidate, Sample
from rsco_plugins._statistics import quantiles


def trimmed_regrets(sample: Sample, fit: Candidate, rivals: Sequence[Candidate]) -> Array:
    """The most that each rival gains a row, on the fit's own rows less any εn of them."""
    if not rivals:
        return np.zeros(0)
    present = np.flatnonzero(fit.trust)
    weights = (fit.trust * sample.counts)[present]
    gains = (fit.losses - np.array([rival.losses for rival in rivals]))[:, present]
    kept = max(weights.sum() - sample.budget, 1)
    cuts = -quantiles(-gains.T, weights, kept / weights.sum())
    return np.asarray(cuts + np.maximum(gains - cuts[:, None], 0) @ weights / kept)
