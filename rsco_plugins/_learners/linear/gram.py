"""Gets the Gram matrix of one set of weights from that of a similar set."""

import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design

# Subtraction loses as many digits as a column's sum of squares shrinks by.
_MOST_SHRINKAGE = 100


class GramMemory:
    """The last Gram matrix that was computed in full, of the columns less `shift`."""

    def __init__(self, shift: Array) -> None:
        self.shift = shift
        self._known: tuple[Array, Array] | None = None

    def gram(self, design: Design, weights: Array) -> Array:
        # Weights are rescaled from fit to fit, and only a change in their ratios costs time.
        unit = float(weights.max())
        weights = weights / unit
        gram = self._updated(design, weights)
        if gram is None:
            gram = design.gram(np.sqrt(weights)[:, None])
            self._known = weights, gram
        return unit * gram

    def _updated(self, design: Design, weights: Array) -> Array | None:
        if self._known is None:
            return None
        known_weights, gram = self._known
        changes = weights - known_weights
        changes[np.abs(changes) <= 1e-15 * weights] = 0
        if 2 * np.count_nonzero(changes) > np.count_nonzero(weights):
            return None
        if changes.max() > 0:
            gram = gram + design.gram(np.sqrt(changes.clip(0))[:, None])
        before = np.diag(gram)
        if changes.min() < 0:
            gram = gram - design.gram(np.sqrt(-changes.clip(max=0))[:, None])
        return gram if np.all(before / _MOST_SHRINKAGE <= np.diag(gram)) else None
