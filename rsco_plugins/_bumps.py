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
    cuts = ordered[(ordered > nearest) & (below[-1] - below[:-1] <= most)]
    ratio = np.clip(cuts / 2, 1.5, _WIDEST_WINDOW)
    ends = np.array([cuts / ratio, cuts * (1 - 1e-9), cuts * ratio, _MARGIN * cuts])
    before, at_cut, after, at_margin = below[ordered.searchsorted(ends)]
    lower, upper = at_cut - before, after - at_cut
    is_isolated = (lower == 0) & (cuts > _ISOLATED)
    is_dominant = (upper > dominance * lower) & (upper >= _FEWEST)
    if not (is_isolated | is_dominant).any():
        return math.inf
    expected = (lower + upper) / (1 + ratio)
    # The likelihood-ratio test of a binomial share, as a number of standard deviations.
    divergence = scipy.special.rel_entr([upper, lower], [expected, ratio * expected]).sum(axis=0)
    significance = np.sqrt(2 * divergence.clip(0))
    found = (significance > _SIGNIFICANT) & is_dominant | is_isolated
    found &= below[-1] - at_margin <= most
    if not found.any():
        return math.inf
    return _MARGIN * float(cuts[found][np.argmax(significance[found])])
