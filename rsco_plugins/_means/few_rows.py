"""The trust of rows that are too few to show the shape of their distribution.

Rows that are plainly apart are dropped. For the rest of ε, bad rows cannot be told from unusual
ones, so the choice is a hedge: that much weight is always taken away, and a row gives up more of
its own the more of the scatter lies along it. Rows that are alike in that give up equal shares,
which leaves their mean as it is.
"""

import numpy as np

from rsco_core import Array, ArrayGradients
from rsco_plugins._filter.evidence import sifted
from rsco_plugins._filter.pruning import WILD
from rsco_plugins._means.distances import medoid
from rsco_plugins._statistics import Indices, Mask, quantile

# A row that is `WILD` beside this share of the weight goes, even if ε has no room for it.
MAJORITY = 0.500001
# A row this many times farther from the medoid than 1 − ε of the weight is plainly apart.
_GROSS = 10.0
# So is a group that adds to the largest variance this many times what parts it from the fifth.
_STANDING_OUT, _COMPARED = 3.0, 4
_SLIGHT = 0.25
_CLEAR = 1.5  # A group lies this many times as far out as any other row.
_MOST_GROUPS = 4
# The odds of keeping a row fall with this power of the scatter along it. A steeper one lets an
# adversary push out honest rows, and a flatter one lets bad rows pull from farther away.
_STEEPNESS = 2.0
# The less there is to take, the better the odds that a bad row starts with, and the more it needs.
_PER_LOG_ODDS, _MOST_LOG_ODDS = 0.6, 4.0
# So many rows do show a group along a wide direction, and the filter has the first look.
_MANY = 200
_ROUNDS = 15
_GRID, _GRIDS = np.linspace(0, 1, 33), 4
_TINY = 1e-9


def hedged_trust(squares: Array, weight: Array, epsilon: float, rng: np.random.Generator) -> Array:
    """From the squared distances between the rows. The most trusted row gets 1."""
    least = (1 - epsilon) * weight.sum()
    middle, reach = medoid(squares, weight, MAJORITY)
    weight = weight * (squares[middle] <= (WILD**2 * reach or np.finfo(np.float64).max))
    middle, reach = medoid(squares, weight, min(least / weight.sum(), 1))
    from_middle = squares[middle]
    kept = (from_middle <= _GROSS**2 * reach) & (weight > 0)
    trust: Array = np.zeros(len(weight))
    if reach > 0 and np.count_nonzero(kept) >= _MANY:
        kept[kept] = _filtered(squares[np.ix_(kept, kept)] / reach, weight[kept], epsilon, rng)
    if reach > 0:
        kept[kept] = ~_apart(squares[np.ix_(kept, kept)] / reach, weight[kept], least)
    if reach == 0 or (share := least / weight[kept].sum()) > 1 - _TINY:
        return np.asarray(kept, np.float64)
    mass, start = weight[kept] / weight[kept].sum(), from_middle[kept] <= reach
    trust[kept] = _hedge(squares[np.ix_(kept, kept)] / reach, mass, share, start)
    return np.asarray(trust / trust.max())


def _filtered(squares: Array, weight: Array, epsilon: float, rng: np.random.Generator) -> Mask:
    sizes, axes = np.linalg.eigh(_products(squares, weight / weight.sum()))
    places = ArrayGradients(axes * np.sqrt(sizes.clip(0)), weight)
    return sifted(places, epsilon, rng).mass > 0


def _apart(squares: Array, weight: Array, least: float) -> Mask:
    """Peels groups off the widest direction, and keeps to the last that made it much narrower."""
    left, apart, before = weight.copy(), np.zeros(len(weight), dtype=bool), 0.0
    for _ in range(_MOST_GROUPS + 1):
        variances, offsets = _widest(squares, left / left.sum())
        usual = variances[0] - variances[min(_COMPARED, int(np.count_nonzero(left)) // 2)]
        if before - variances[0] > max(_STANDING_OUT * usual, _SLIGHT * variances[0]):
            apart = left == 0
        before = variances[0]
        sizes = np.abs(offsets - quantile(offsets, left, 0.5))
        if not len(group := _far_group(sizes, left, left.sum() - least * (1 - _TINY))):
            break
        left[group] = 0
    return apart


def _far_group(sizes: Array, weight: Array, most: float) -> Indices:
    """The upper part of the best split in two that weighs at most `most`, if it is a clear one."""
    rows = np.argsort(-sizes)
    rows = rows[weight[rows] > 0]
    sizes, weight = sizes[rows], weight[rows]
    above, sums = np.cumsum(weight)[:-1], np.cumsum(weight * sizes)[:-1]
    below, means = weight.sum() - above, sums / above
    between = above * below * (means - (weight @ sizes - sums) / below) ** 2
    between *= (above <= most) & (means > _CLEAR * sizes[1:]) & (sizes[1:] < sizes[:-1])
    return rows[: between.argmax() + 1 if between.any() else 0]


def _widest(squares: Array, shares: Array) -> tuple[Array, Array]:
    """The variances, largest first, and a multiple of each row's offset along the first axis."""
    products, roots = _products(squares, shares), np.sqrt(shares)
    variances, axes = np.linalg.eigh(roots[:, None] * products * roots)
    return variances[::-1], products @ (roots * axes[:, -1])


def _hedge(squares: Array, mass: Array, share: float, start: Mask) -> Array:
    """Each row's chance of being among the `share` of the mass that is surely real."""
    steepness = _STEEPNESS + _PER_LOG_ODDS * min(np.log(share / (1 - share)), _MOST_LOG_ODDS)
    chances = start.astype(np.float64)
    for done in range(_ROUNDS):
        shares = mass * chances / (mass @ chances)
        scatter = np.sqrt(_products(squares, shares) ** 2 @ shares)  # √(xᵀΣx) for each row x.
        found = _chances(-steepness * np.log(scatter + _TINY), mass, share)
        chances = (chances + found) / 2 if done else found  # Undamped, a group flips to and fro.
    return found


def _chances(log_odds: Array, mass: Array, share: float) -> Array:
    """With the odds scaled so that `share` of the mass is expected to stay."""
    # Finer and finer grids; scipy.optimize alone would take more memory to import than X has.
    low, high = -log_odds.max() - 30, 30 - log_odds.min()
    for _ in range(_GRIDS):
        shifts = low + (high - low) * _GRID
        chances = (1 + np.tanh((log_odds + shifts[:, None]) / 2)) / 2
        first = 1 + int(np.searchsorted(chances[1:-1] @ mass, share))
        low, high = shifts[first - 1], shifts[first]
    return np.asarray(chances[first])


def _products(squares: Array, shares: Array) -> Array:
    """The inner products of the rows, about the mean that `shares` give."""
    means = squares @ shares
    return np.asarray((means[:, None] + means - shares @ means - squares) / 2)
