"""Groups of rows that lie, or pull, to one side together."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contest, Contract
from rsco_plugins import _checks
from rsco_plugins._statistics import quantiles

_STEPS = 5
_STARTING_ROWS = 8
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
            centred = (vectors - shares @ vectors).astype(np.float32)
            for direction in _lopsided(centred, shares, epsilon)[: self.directions]:
                yield contest.without(contest.trust, vectors @ direction, 1.0)


def _lopsided(vectors: Array, shares: Array, epsilon: float) -> list[Array]:
    """Directions with a far ε tail, furthest first. Each step turns to the mean of the tail."""
    directions, weights = _starts(vectors, shares), shares.astype(vectors.dtype)
    for _ in range(_STEPS):
        along = directions @ vectors.T
        cuts = quantiles(along.T, shares, 1 - epsilon)
        directions = (along >= cuts[:, None]) * weights @ vectors
    lengths = np.linalg.norm(directions, axis=1)
    found: list[Array] = []
    for index in np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]:
        direction = directions[index].astype(np.float64) / lengths[index]
        if all(direction @ other < _SAME_DIRECTION for other in found):
            found.append(direction)
    return found


def _starts(vectors: Array, shares: Array) -> Array:
    """Toward the skew, the heaviest and the lightest tail, and some rows from near to far."""
    squares = np.einsum("ij,ij->i", vectors, vectors)
    pulls = (shares * squares).astype(vectors.dtype)
    scaled = np.sqrt(pulls)[:, None] * vectors
    axes = np.vstack([pulls @ vectors, np.linalg.eigh(scaled.T @ scaled)[1].T[[0, -1]]])
    order = np.argsort(squares)
    levels = np.linspace(1e-9, 1 - 1e-9, _STARTING_ROWS)
    rows = order[np.searchsorted(np.cumsum(shares[order]), levels)]
    return np.vstack([axes, -axes, vectors[rows]])
