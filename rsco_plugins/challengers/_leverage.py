"""Trimming by leverage."""

from collections.abc import Iterator
from typing import ClassVar, cast

import attrs
import numpy as np
import scipy

from rsco_core import Array, Contest, Contract, TabularProblem
from rsco_plugins._statistics import quantile

# Far rows stretch the covariance, and so hide nearer ones until it is measured without them.
_STEPS = 2
_CROWDED = 0.5


@attrs.frozen
class Leverage:
    """Leaves out the rows that lie furthest from the others, by Mahalanobis distance."""

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        squares = np.einsum("ij,ij->i", *[contest.features] * 2)
        trust = contest.without(contest.trust, squares, 1.0)
        for _ in range(_STEPS):
            distances = _distances(contest.features, contest.weight * np.sign(trust))
            trust = contest.without(contest.trust, distances, 1.0)
        yield trust
        # A tight group near the centre has no far mean to show, but leaves the other rows far out.
        level = contest.facts["epsilon"] / 2
        expected = scipy.special.chdtri(contest.features.shape[1], 1 - level)
        if quantile(squares, contest.weight, level) < _CROWDED * expected:
            yield contest.without(contest.trust, -squares, 1.0)
        problem = contest.problem
        most = 2 * contest.features.shape[1]
        is_sketch = problem.dim > most and isinstance(problem, TabularProblem)
        if is_sketch and cast(TabularProblem, problem).cells().shape[1] > most:
            # A sketch is made of groups of like rows. This takes all those that pull, at once.
            yield contest.without(contest.trust, np.sum(contest.gradients**2, axis=1), 1.0)


def _distances(features: Array, weights: Array) -> Array:
    """Squared, from the rows with weight. The features are white, so one ridge suits them all."""
    shares = weights / weights.sum()
    scaled, mean = np.sqrt(shares) * features.T, shares @ features
    inverse = np.linalg.inv(scaled @ scaled.T - np.outer(mean, mean) + 1e-9 * np.eye(len(mean)))
    pulls, toward = np.matmul(inverse, features.T, out=scaled), inverse @ mean
    return np.asarray(
        np.einsum("ij,ji->j", pulls, features) - (2 * (features @ toward) - mean @ toward)
    )
