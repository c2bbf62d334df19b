"""A search for a first fit that no ε of the sources has turned."""

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask, largest, quantile
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening._residuals import least_losses
from rsco_plugins.screening._tables import bounded, has_labels, precisions
from rsco_plugins.screening.sources._cells import SourceCells
from rsco_plugins.screening.sources._held_out import HeldOut

# A target is far at so many times a usual distance, and a loss gross at the square of that.
_FAR = 2.5
_LARGEST_LABEL_LOSS = 5.0
# The sample shows a source if it has so many of its rows; and sources at all, if this share does.
_FEW, _SOME = 3, 0.25


def first_trust(held: HeldOut, cells: SourceCells | None, epsilon: float) -> Array:
    """In the rows of the fits' sample: least trimmed squares, in which whole sources are trimmed.

    It begins from all sources, and from those whose cells lie nearest to the centre.
    """
    table, weights, of_classes = held.table, held.weights, has_labels(held.table)
    near = np.ones(len(weights), bool) if cells is None else ~cells.is_far
    least = 0 if of_classes else least_losses(table.loss, table.targets) * precisions(table)

    def limit(sizes: Array, factor: float) -> float:
        """Bad sources and stray rows may have ε each."""
        return factor * quantile(sizes, weights * near, max(1 - 2 * epsilon, 0.55)) or np.inf

    def without(scores: Array) -> Mask:
        return ~largest(scores, held.totals, ROOM * epsilon * held.totals.sum())

    def concentrated(trust: Array) -> tuple[Array, Array]:
        for _ in range(1 if of_classes else 2):
            held.w = held.fit(trust)
            misfits = bounded(table.row_losses(table.predictions(held.w)) - least)
            most = _LARGEST_LABEL_LOSS if of_classes else limit(misfits, _FAR**2)
            kept = without(held.means(near * misfits.clip(max=most)))
            # A source's one row in the sample must not go for its label, or the fit would sharpen.
            is_kept = (kept | (of_classes & (held.totals < _FEW)))[held.sources]
            trust = (near & is_kept & (of_classes | (misfits <= most))).astype(np.float64)
        return misfits, trust

    rows: Array = near.astype(np.float64)
    if not of_classes:
        sizes = np.abs(table.targets - quantile(table.targets, weights, 0.5))
        rows *= sizes <= limit(sizes, _FAR)
    starts = [rows]
    if cells is not None and held.totals @ (held.totals >= _FEW) > _SOME * held.totals.sum():
        starts += [rows * without(cells.remoteness)[held.sources]]
    found = [*map(concentrated, starts)]
    # On its own rows, a fit through a cluster without noise would win.
    common = weights * np.prod([trust for _, trust in found], axis=0)
    return min(found, key=lambda each: common @ each[0])[1]
