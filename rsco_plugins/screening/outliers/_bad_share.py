"""95% intervals for the share of bad rows. Their coverage is measured, not proved."""

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import MAD, Mask, quantile
from rsco_plugins.screening._labels.blocks import leads
from rsco_plugins.screening._labels.rows import LabelRows

_Z = 1.96
# In standard deviations. Between these, real rows and bad ones cannot be told apart.
_INNER, _OUTER = 2.5, 6.0
# The shares of a class, from its surest rows on, that may bound its rate of wrong labels.
_SUREST = np.array([1 / 27, 1 / 9, 1 / 3, 2 / 3, 1])


def of_residuals(
    sizes: Array, chances: Array, is_judged: Mask, counts: Array
) -> tuple[float, float]:
    """The rows that were found, give or take the surplus of moderate errors over a Gaussian's.

    That surplus may be a real tail, which goes on among the rows found. Or it may be errors, which
    go on among the smaller residuals. `sizes` are of the rows that are judged by their residuals.
    """
    total, judged = counts.sum(), counts * is_judged
    found = counts @ (1 - chances) / total
    if not (core := judged * chances * (sizes < _OUTER)).any():
        return _wilson(found, total)
    sizes = sizes * MAD / max(quantile(sizes, core, 0.5), MAD / 2)
    expected = 2 * scipy.special.ndtr(-_INNER) * core.sum() / total
    moderate = judged * (sizes > _INNER) * (sizes < _OUTER) / total
    kept = (judged * chances) @ (sizes > _INNER) / total - expected
    surplus = moderate.sum() - expected
    # The scale's own error about doubles the variance of a count in the tail.
    error = _Z * np.sqrt((2 * expected + moderate.sum()) / total)
    low, high = _wilson(found, total)
    below = moderate @ (1 - chances) + max(surplus, 0) + np.hypot(found - low, error / 2)
    above = max(kept + surplus, 0) + np.hypot(high - found, error)
    return max(float(found - below), 0.0), min(float(found + above), 1.0)


def of_labels(rows: LabelRows, scores: Array, chances: Array, fair: Array) -> tuple[float, float]:
    """Random errors strike the surest rows of a class too, so those bound their rate.

    Overlap adds to that bound, and as much of the estimate may be overlap. `fair` marks the rows
    outside any group that was set apart.
    """
    total, given = rows.evidence.sum(), scores.argmax(axis=1)
    weights, depths, is_off = rows.evidence * fair, leads(scores, given), rows.labels != given
    apart, most = (rows.evidence - weights) @ (1 - chances), np.zeros(2)
    for label in np.unique(given[weights > 0]):
        order = np.flatnonzero(weights * (given == label))
        order = order[np.argsort(-depths[order], kind="stable")]
        among, wrong = np.cumsum(weights[order]), np.cumsum((weights * is_off)[order])
        cuts = np.searchsorted(among, _SUREST * among[-1] * (1 - 1e-12))
        cuts = (
            np.searchsorted(-depths[order], -depths[order][cuts], "right") - 1
        )  # Ties stay whole.
        bounds = [_wilson(wrong[cut] / among[cut], among[cut])[1] for cut in cuts]
        rate = (wrong / among)[cuts[np.argmin(bounds)]]
        most += [rate * among[-1], ((min(bounds) - rate) * among[-1]) ** 2]
    found = rows.evidence @ (1 - chances) / total
    low, high = _wilson(found, total)
    upper = max((apart + most[0] + np.hypot(np.sqrt(most[1]), _Z * np.sqrt(apart))) / total, high)
    return max(min(float(2 * found - upper), low), 0.0), min(float(upper), 1.0)


def _wilson(share: float, rows: float) -> tuple[float, float]:
    """Wilson's interval for a share of so many rows."""
    extra = _Z**2 / rows
    half = np.sqrt(max(extra * share * (1 - share), 0) + extra**2 / 4)
    low, high = (share + extra / 2 + np.array([-half, half])) / (1 + extra)
    return max(float(low), 0.0), min(float(high), 1.0)
