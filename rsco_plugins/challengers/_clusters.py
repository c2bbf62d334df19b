"""Groups of rows that lie, or pull, to one side together."""

import itertools
from collections.abc import Iterator
from typing import ClassVar, cast

import attrs
import numpy as np

from rsco_core import Array, Contest, Contract
from rsco_plugins import _checks
from rsco_plugins._statistics import quantiles

_STEPS = 5
_STARTING_ROWS = 8
# All steps but the last need only so many rows.
_ROWS, _ROWS_A_COLUMN = 1000, 40
_SAME_DIRECTION = 0.8  # A cosine.


@attrs.frozen
class Clusters:
    """Leaves out the εn rows whose mean is furthest from the others': of features, of gradients.

    A cluster that has bent the fit to itself has small losses, but it cannot hide its mean.

    Args:
        directions: How many different groups to propose of each kind.
    """

    directions: int = attrs.field(default=2, validator=_checks.whole)

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        shares, epsilon = contest.weight / contest.weight.sum(), contest.facts["epsilon"]
        for vectors in (contest.features, contest.gradients):
            # Single precision is ample for a search, and twice as fast.
            centred = cast(Array, vectors.astype(np.float32))
            centred -= (shares @ vectors).astype(np.float32)
            for direction in itertools.islice(_lopsided(centred, shares, epsilon), self.directions):
                yield contest.without(contest.trust, vectors @ direction, 1.0)


def _lopsided(vectors: Array, shares: Array, epsilon: float) -> Iterator[Array]:
    """Directions with a far ε tail, furthest first. Each step turns to the mean of the tail."""
    squares = np.einsum("ij,ij->i", vectors, vectors)
    order = np.argsort(squares)
    below = np.cumsum(shares[order])

    def near_to_far(count: int) -> Array:
        return vectors[order[np.searchsorted(below, np.linspace(1e-9, 1 - 1e-9, count))]]

    directions = np.vstack([_axes(vectors, shares * squares), near_to_far(_STARTING_ROWS)])
    some = vectors, shares
    if len(vectors) > 2 * (enough := max(_ROWS, _ROWS_A_COLUMN * vectors.shape[1])):
        some = near_to_far(enough), np.full(enough, 1 / enough)
    for rows, weights in [*[some] * (_STEPS - 1), (vectors, shares)]:
        along = directions @ rows.T
        cuts = quantiles(along.T, weights, 1 - epsilon)
        directions = (along >= cuts[:, None]) * weights.astype(rows.dtype) @ rows
    lengths = np.linalg.norm(directions, axis=1)
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    left = directions[order].astype(np.float64) / lengths[order, None]
    while len(left):
        yield (direction := left[0])
        left = left[1:][left[1:] @ direction < _SAME_DIRECTION]


def _axes(vectors: Array, pulls: Array) -> Array:
    """Toward the skew, the heaviest and the lightest tail, and away from them."""
    scaled = np.sqrt(pulls := pulls.astype(vectors.dtype))[:, None] * vectors
    axes = np.vstack([pulls @ vectors, np.linalg.eigh(scaled.T @ scaled)[1].T[[0, -1]]])
    return np.vstack([axes, -axes])
