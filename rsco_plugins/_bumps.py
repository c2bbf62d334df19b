"""Tells a group of outliers from a heavy tail."""

import math

import numpy as np
import scipy

from rsco_core import Array

_SIGNIFICANT = 4.0
_WIDEST_WINDOW = 3.0
# With nothing at all in the window below, even one value this far out is no tail.
_ISOLATED = 12.0
_MARGIN = 0.9
# No lighter group can be significant.
_FEWEST = _SIGNIFICANT**2 / 2 / math.log(1 + _WIDEST_WINDOW)


def bump_start(
    values: Array, counts: Array, most: float, *, nearest: float = 3.0, dominance: float = 2.0
) -> float:
    """Where a group of large `values` begins, or infinity if they only thin out.

    Even a Cauchy tail has ρ times fewer values in [c, ρc) than in [c/ρ, c). A bump is a c beyond
    `nearest` where the upper window holds significantly more than that, `dominance` times as many
    as the lower, and with a weight of at most `most` above it. `values` are in standard deviations.
    """
    is_beyond = values > nearest
    if counts @ is_beyond < _FEWEST and values.max() <= _ISOLATED:
        return math.inf
    tail = np.flatnonzero((values > nearest / 2) & (counts > 0))
    tail = tail[np.argsort(values[tail])]
    ordered, below = values[tail], np.append(0, np.cumsum(counts[tail]))

    def weight_below(limits: Array) -> Array:
        return np.asarray(below[np.searchsorted(ordered, limits)])

    cuts = ordered[(ordered > nearest) & (below[-1] - below[:-1] <= most)]
    ratio = np.clip(cuts / 2, 1.5, _WIDEST_WINDOW)
    at_cut = weight_below(cuts * (1 - 1e-9))
    lower, upper = at_cut - weight_below(cuts / ratio), weight_below(cuts * ratio) - at_cut
    expected = (lower + upper) / (1 + ratio)
    # The likelihood-ratio test of a binomial share, as a number of standard deviations.
    divergence = scipy.special.rel_entr([upper, lower], [expected, ratio * expected]).sum(axis=0)
    significance = np.sqrt(2 * divergence.clip(0))
    found = (significance > _SIGNIFICANT) & (upper > dominance * lower)
    found |= (lower == 0) & (cuts > _ISOLATED)
    found &= below[-1] - weight_below(_MARGIN * cuts) <= most
    if not found.any():
        return math.inf
    return _MARGIN * float(cuts[found][np.argmax(significance[found])])
