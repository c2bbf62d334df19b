"""Rows that look odd whatever their targets. Suspicion only keeps a row out of a first fit."""

import numpy as np

from rsco_core import Array
from rsco_plugins._learners.gram_solver import GramSolver
from rsco_plugins._screen.sample import Sample
from rsco_plugins._statistics import Mask, largest

# Each list of suspects is a little longer than the adversary's budget.
SLACK = 1.1
_SLAB_STEPS = 4
_SLAB_DISTANCE = 1.5


def remoteness(sample: Sample) -> Array:
    """Large for rows that are far from the median in many columns."""
    return np.asarray(np.log1p(sample.features**2 / 4).sum(axis=1))


def rarity(sample: Sample) -> Array:
    """Large for rows with values that few others have, as between the levels of a 0/1 column."""
    scores = np.zeros(len(sample.counts))
    ordered = np.sort(sample.features.T, axis=1)
    for column in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1)):
        levels = np.unique(sample.features[:, column], return_inverse=True)[1]
        frequencies = np.bincount(levels, sample.counts)
        # Repeated rows raise no suspicion here, so that a weight and a repetition agree.
        frequencies[np.bincount(levels) == 1] = 1
        scores -= np.log(frequencies[levels])
    return scores


def whitened(sample: Sample) -> Array:
    """The features, with mean zero and the identity for their covariance."""
    shares = sample.counts / sample.size
    centered = sample.features - shares @ sample.features
    rooted = centered * np.sqrt(shares)[:, None]
    return np.asarray(centered @ GramSolver(rooted.T @ rooted, intercept=False).root)


def slab(points: Array, counts: Array, lead: Array, budget: float) -> Mask:
    """The far end of the most skewed direction near that in which the rows of `lead` lie."""
    heights = lead
    for _ in range(_SLAB_STEPS + 1):
        direction = (counts * heights) @ points
        if not direction.any():
            return np.zeros(len(counts), dtype=bool)
        offsets = points @ (direction / np.linalg.norm(direction))
        heights = offsets.clip(0) ** 2
    return largest(offsets, counts, SLACK * budget) & (offsets > _SLAB_DISTANCE)
