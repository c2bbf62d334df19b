"""Gets the Gram matrix of one set of weights from that of a similar set."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._statistics import Indices

# Subtraction loses as many digits as a column's sum of squares shrinks by.
MOST_SHRINKAGE = 100
_REMEMBERED_CELLS = 1_000_000
_MOST_REMEMBERED = 8


@attrs.frozen(eq=False)
class _Known:
    """`peak` is the largest that each diagonal entry has been on the way here."""

    weights: Array
    gram: Array
    peak: Array


class GramMemory:
    """The last few Gram matrices, of the columns less `shift`."""

    def __init__(self, shift: Array) -> None:
        self.shift = shift
        self._known: list[_Known] = []

    def gram(self, design: Design, weights: Array) -> Array:
        # Weights are rescaled from fit to fit, and only a change in their ratios should cost time.
        unit = float(weights.max())
        weights = weights / unit
        found = self._updated(design, weights)
        if found is None:
            gram = design.gram(np.sqrt(weights)[:, None])
            found = _Known(weights, gram, np.diag(gram))
        if np.isfinite(found.peak).all():
            room = min(_REMEMBERED_CELLS // found.gram.size, _MOST_REMEMBERED)
            self._known = [found, *self._known[:room]]
        return unit * found.gram

    def _updated(self, design: Design, weights: Array) -> _Known | None:
        slack = 1e-15 * weights
        options = [(np.abs(weights - known.weights) > slack, known) for known in self._known]
        if not options:
            return None
        changed, known = min(options, key=lambda option: np.count_nonzero(option[0]))
        rows = np.flatnonzero(changed)
        if 2 * len(rows) > np.count_nonzero(weights):
            return None
        changes = (weights - known.weights)[rows]
        gram = known.gram + _gram_of(design, rows[changes > 0], changes[changes > 0])
        peak = np.maximum(known.peak, np.diag(gram))
        gram -= _gram_of(design, rows[changes < 0], -changes[changes < 0])
        safe = np.all(peak / MOST_SHRINKAGE <= np.diag(gram))
        return _Known(weights, gram, peak) if safe else None


def _gram_of(design: Design, rows: Indices, weights: Array) -> Array | float:
    return design.only_rows(rows).gram(np.sqrt(weights)[:, None]) if len(rows) else 0.0
