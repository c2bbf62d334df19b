"""The rounds of Algorithm 2."""

from collections.abc import Iterator

import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._filter.pruning import pruned_mass
from rsco_plugins._filter.spread import Spread
from rsco_plugins._statistics import Indices, as_counts, length

# Each round needs a tail of mass ε, and as little as 1 − 2ε may be left.
LARGEST_EPSILON = 1 / 3
_STALLED = 0.01
_SPENT = 0.1
_TIE = 1e-9
_ROUNDING = 1e-14
# From this many cells on, one pass over the rows serves several rounds.
_LARGE = 1_000_000
_MOST_AT_ONCE = 24
_NEARLY_WIDEST = 0.9
_SHRUNK = 1e-4


def filtered(gradients: Gradients, epsilon: float, rng: np.random.Generator) -> Array:
    """The paper's final h."""
    mass, unit = pruned_mass(gradients, epsilon, rng)
    fresh, counts = mass.copy(), as_counts(gradients.sample_weight)
    spread = Spread(gradients, mass, unit, rng)
    is_large = spread.keeps_matrix and counts.sum() * gradients.shape[1] >= _LARGE
    while epsilon > 0:
        for scores in _scores(spread, mass, _MOST_AT_ONCE if is_large else 1):
            if scores.max() <= (_ROUNDING * length(spread.mean) / unit) ** 2:
                # The rows are equal, so all of them tie, whichever way their offsets round.
                return np.asarray(mass * min((1 - 2 * epsilon) / mass.sum(), 1))
            _cut(mass, scores, epsilon, fresh, counts)
            if mass.sum() < (1 - 2 * epsilon) * (1 + _TIE):
                return mass
        spread.reduce_to(mass)
    return mass


def _scores(spread: Spread, mass: Array, most: int) -> Iterator[Array]:
    """Along directions that keep about half the widest one's variance while `mass` is cut.

    The paper asks only for an approximate eigenvector, and no cut widens a direction.
    """
    deviations, directions = spread.widest(most)
    nearly = deviations >= _NEARLY_WIDEST * deviations[0]
    first, *others = np.ascontiguousarray(spread.offsets(directions[:, nearly]).T)
    widest = mass @ first**2
    yield first**2

    def scores(offsets: Array) -> Array:
        return np.where(mass > 0, offsets - mass @ offsets / mass.sum(), 0) ** 2

    if len(deviations) > 1:
        second = widest * max(deviations[1] / deviations[0], _SHRUNK) ** 2
        while mass @ (again := scores(first)) > second:
            yield again
    yield from (found for found in map(scores, others) if mass @ found >= widest / 2)


def _cut(mass: Array, scores: Array, epsilon: float, fresh: Array, counts: Array) -> None:
    tail, shares = _tail(scores, mass, epsilon, counts)
    cuts = scores[tail] / scores.max()
    if mass[tail] @ (shares * cuts) < _STALLED * epsilon:
        # Rows that are all but gone would set the pace, and leave one at a time.
        unspent = scores[tail][mass[tail] > _SPENT * fresh[tail]]
        if unspent.any():
            cuts = np.minimum(scores[tail] / unspent.max(), 1.0)
    room, taken = mass.sum() - (1 - 2 * epsilon), mass[tail] @ (shares * cuts)
    if taken > room + 0.75 * epsilon:
        cuts *= room / taken  # Scores that nearly tie would take almost 3ε in all.
    mass[tail] *= 1 - shares * cuts


def _tail(scores: Array, mass: Array, epsilon: float, counts: Array) -> tuple[Indices, Array]:
    """The rows of highest score that hold mass ε, and the share of each that belongs to it."""
    # Only a few times ε of the rows need sorting, unless the weights are very uneven.
    for share in (1.5 * epsilon, 4 * epsilon, 1):
        rank = max(int(len(scores) * (1 - share)) - 1, 0)
        rows = np.flatnonzero(scores >= np.partition(scores, rank)[rank] * (1 - _TIE))
        if mass[rows].sum() >= epsilon:
            break
    rows = rows[np.argsort(-scores[rows])]
    last = min(int(np.searchsorted(np.cumsum(mass[rows]), epsilon)), len(rows) - 1)
    threshold = scores[rows[last]]
    rows = rows[scores[rows] >= threshold * (1 - _TIE)]

    shares = np.ones(len(rows))
    tied = scores[rows] <= threshold * (1 + _TIE)
    present = tied & (mass[rows] > 0)
    if counts[rows[present]].sum() > 1:
        # The paper's rule takes all rows that tie, and that can be all weight. They share the cut.
        room = min(epsilon, mass.sum() - (1 - 2 * epsilon)) - mass[rows[~tied]].sum()
        shares[tied] = min(max(room, 0) / mass[rows[tied]].sum(), 1)
    return rows, shares
