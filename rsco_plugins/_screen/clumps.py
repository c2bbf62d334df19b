"""Tight groups of rows, which is how an adversary gets the most pull from the least distance."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask, quantile

_ANCHORS = 60
_MOST_CLUMPS = 8
_FEWEST_ROWS = 5
# Squared radii, as shares of the median squared distance from the centre.
_TIGHT, _LOOSE = 0.06, 0.4


@attrs.frozen(eq=False)
class Clump:
    """`natural` if the whole table is about as lumpy, as one of categories is."""

    rows: Mask
    natural: bool


def clumps(points: Array, counts: Array, budget: float) -> list[Clump]:
    """The groups that are denser than their surroundings, among whitened `points`."""
    leverage = np.einsum("ij,ij->i", points, points)
    typical = quantile(leverage, counts, 0.5)
    order = np.argsort(leverage)
    ranks = (np.arange(_ANCHORS) + 0.5) / _ANCHORS * counts.sum()
    anchors = order[np.searchsorted(np.cumsum(counts[order]), ranks)]
    distances = leverage[anchors, None] + leverage - 2 * points[anchors] @ points.T

    found: list[Clump] = []
    taken = np.zeros(len(counts), dtype=bool)
    for share in (_TIGHT, _LOOSE):
        radius = share * typical
        inner = (distances <= radius) @ counts
        shell = (distances <= 4 * radius) @ counts - inner
        contrast = inner / (shell + 1)
        scores = (inner - shell) * np.minimum(leverage[anchors] + 1, 2 * typical)
        stands_out = (inner >= _FEWEST_ROWS) & (inner > shell) & (inner < 1.5 * budget)
        for best in np.flatnonzero(stands_out)[np.argsort(-scores[stands_out], kind="stable")]:
            rows = (distances[best] <= 1.5**2 * radius) & ~taken
            full = len(found) == _MOST_CLUMPS or counts @ (taken | rows) > 1.3 * budget
            if taken[anchors[best]] or full:
                continue
            common = np.mean(contrast >= contrast[best] / 3) > 0.3
            slight = share == _LOOSE and counts @ rows < 0.2 * budget
            found.append(Clump(rows, bool(common or slight)))
            taken |= rows
    return found
