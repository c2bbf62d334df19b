"""Finds rows whose misfits are set apart from the others' by a gap."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Mask

# Of the rows above any level, a tail with five moments has a share of ρ^−2.5 ρ times as high.
_POWER = 2.5
# Below a gap the rows hardly thin out at all. This spares heavier tails, however many their rows.
FLAT = 0.15
# In nats, and half of log n more, since a larger table has more places for a gap.
_EVIDENCE = 2.0
# Rounded targets leave gaps of up to (3/2)² between misfits.
NARROWEST = 2.5

# Logarithms of misfits over the usual one: steps of √2, and wider ones far out.
_EDGES = math.log(2) / 2 * np.r_[np.arange(32), np.geomspace(32, 1000, 24)]
_WIDTHS = (_EDGES - _EDGES[:, None]).clip(0)


def surprise(count: Array, among: Array, chance: Array | float) -> Array:
    """Chernoff's bound, in nats, on drawing `count` or more of `among` with that chance."""
    expected, divergence = (among * chance).clip(1e-300), scipy.special.rel_entr
    nats = divergence(count, expected) + divergence((among - count).clip(0), among - expected)
    return np.where(count > expected, nats, 0.0)


def beyond_gaps(
    ratios: Array, weights: Array, narrowest: float = NARROWEST, flat: float = FLAT
) -> Iterator[tuple[float, Mask]]:
    """The rows above the clearest gap, then those above the clearest among them, with evidence.

    `ratios` are misfits over the usual one. A gap is two levels with too few rows between them.
    """
    if weights @ (ratios > narrowest) == 0:
        return
    tail, bins = np.flatnonzero(ratios > 1), np.zeros(len(ratios), dtype=np.intp)
    bins[tail] = np.searchsorted(_EDGES, np.log(ratios[tail]))
    masses = np.bincount(bins[tail], weights[tail], len(_EDGES) + 1)[1:].astype(np.float64)
    above, cuts = np.cumsum(masses[::-1])[::-1], np.flatnonzero(masses)
    widths = _WIDTHS[: cuts.max(initial=0), cuts]
    is_flat = above[cuts] >= above[: len(widths), None] * np.exp(-flat * widths)
    lower, upper = np.nonzero(is_flat & (widths >= math.log(narrowest)))
    if not len(lower):
        return
    # A valley also has a near side. Rare events begin slowly, but only zeros lie below them.
    order = np.argsort(ratios)
    below = np.append(0, np.cumsum(weights[order]))
    ends = np.exp(_EDGES[lower] - [[0], [1]] * widths[lower, upper])
    near_side = np.subtract(*below[np.searchsorted(ratios[order], ends, side="right")])
    is_valley = near_side >= 2 * (above[lower] - above[cuts[upper]])
    lower, upper, nats = lower[is_valley], upper[is_valley], np.zeros(widths.shape)
    chances = np.exp(-_POWER * widths[lower, upper])
    nats[lower, upper] = surprise(above[cuts[upper]], above[lower], chances)
    lowest = 0
    while nats[lowest:].max(initial=0) > _EVIDENCE + math.log(weights.sum()) / 2:
        clearest = nats[lowest:].max(axis=0)
        lowest = cuts[clearest.argmax()]
        yield float(clearest.max()), bins > lowest
