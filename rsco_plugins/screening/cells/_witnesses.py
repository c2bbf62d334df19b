"""What a row's other cells and its targets say of one of its cells. Evidence is in nats."""

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.screening.cells._filling import shrinkage

# In robust standard deviations. A witness counts as if it were no further out.
NEAR = 3.0
# Any target may be bad, so it has Student's law.
_FREEDOM = 4


class Witnesses:
    """Of `standard` cells that are clipped, or NaN if they are known to be bad.

    `targets` has a row of standard ones for each output, and `scores` their ranks as normal scores.

    Attributes:
        said: For each column, a row of its best predictions from the rest, with a variance of 1.
    """

    def __init__(self, standard: Array, targets: Array, scores: Array, counts: Array) -> None:
        known = np.vstack([standard.T, targets.clip(-NEAR, NEAR)])
        is_seen, self._counts, self._total = ~np.isnan(known), counts, counts.sum()
        known = np.where(is_seen, known, 0)
        means = known @ counts / (is_seen @ counts).clip(1e-9)
        self._known = known = (known - means[:, None]) * is_seen
        moment = known * counts @ known.T / self._total
        sizes = np.sqrt(moment.diagonal().clip(1e-12))
        prior = shrinkage(len(sizes), self._total) * np.eye(len(sizes))
        self._inverse = np.linalg.inv(moment / np.outer(sizes, sizes) + prior) / np.outer(
            sizes, sizes
        )
        weights = np.eye(len(sizes)) - self._inverse / self._inverse.diagonal()
        weights /= np.sqrt(np.sum(weights * (moment @ weights), axis=0).clip(1e-24))
        self.said = weights.T @ known
        outputs = slice(standard.shape[1], None)
        self._scores, self._targets = scores, (targets.T - means[outputs]) / sizes[outputs]
        self._trends = moment[:, outputs] / sizes[outputs] / sizes[:, None] ** 2

    def follow(self, column: int, rows: Indices, cells: Array) -> float:
        """That these rows' targets go out about as far as their `cells` would take them."""
        moves, targets = self._trends[column] * cells[:, None], self._targets[rows]
        spreads = np.sqrt(1 + moves**2 / 4 + cells[:, None] ** 2 / self._total)
        ratios = (_FREEDOM + targets**2) / (_FREEDOM + ((targets - moves) / spreads) ** 2)
        counts = self._counts[rows]
        evidence = counts @ ((_FREEDOM + 1) / 2 * np.log(ratios) - np.log(spreads))
        # Where the targets have a long tail of their own, any rows hold some far ones.
        by_rank = (self._scores[:, rows] @ counts) ** 2 / counts.sum() / 2
        return float(np.minimum(evidence, by_rank).max())

    def set_apart(self, column: int, rows: Indices) -> float:
        """That these rows are a group of their own, to judge by all but this column."""
        sums = self._known[:, rows] @ self._counts[rows]
        pulls, size, freedom = self._inverse @ sums, self._counts[rows].sum(), len(sums) - 1
        squares = (sums @ pulls - pulls[column] ** 2 / self._inverse[column, column]) / size
        return float(max(squares - freedom - 3 * np.sqrt(2 * freedom), 0) / 2)
