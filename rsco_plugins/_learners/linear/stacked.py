"""Many rough fits of two classes to one narrow dense table, by Newton steps on a stack of them.

On a small table numpy's calls are the cost, so the fits share each one. They answer only where
plain steps soon settle. The general learner takes the rest.
"""

import numpy as np

from rsco_core import Array, Loss, SmoothLoss
from rsco_plugins._data.batch import Batch, as_targets
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask

_MOST_COLUMNS, _MOST_CELLS = 50, 250_000
_MOST_STEPS = 12
# A step that promises no more than this share of the risk is the last.
_LAST_GAIN = 1e-2
# The share of a column's square that the others must leave unexplained.
_WELL_POSED = 1e-8
# Classes that can be separated have no minimizer, and their mean slope falls below this.
_SEPARATED = 1e-3


class StackedNewton:
    def __init__(self, batch: Batch, loss: SmoothLoss, intercept: bool, ridge: Array) -> None:
        self._columns = np.vstack([dense(batch.X).T, np.ones((int(intercept), len(batch)))])
        self._loss, self._ridge, self._targets = loss, ridge, as_targets(batch.columns["y"], 2)
        self._offsets = batch.columns.get("offset")
        self._factors = batch.weight * batch.columns.get("precision", 1)

    @staticmethod
    def of(batch: Batch, loss: Loss, intercept: bool, ridge: Array) -> "StackedNewton | None":
        """None for a loss with kinks, or for a table that does not suit."""
        n, d = batch.X.shape
        suits = d <= _MOST_COLUMNS and n * d <= _MOST_CELLS and isinstance(batch.X, np.ndarray)
        if not (suits and isinstance(loss, SmoothLoss)):
            return None
        return StackedNewton(batch, loss, intercept, ridge)

    def fit(self, trusts: Array, kept: Array, starts: Array) -> tuple[Array, Array, Mask]:
        """For each row of `trusts`: w, the norm of its last gradient, and whether it settled."""
        columns, ridge, count = self._columns, self._ridge, len(trusts)
        weights, targets = trusts * self._factors / kept[:, None], np.tile(self._targets, count)
        w, steps, gains = starts.copy(), np.zeros(starts.shape), np.full(count, np.inf)
        is_done = np.zeros(count, dtype=bool)
        for _ in range(_MOST_STEPS):
            z = w @ columns if self._offsets is None else w @ columns + self._offsets
            slopes = weights * self._loss.slopes(z.ravel(), targets).reshape(z.shape)
            bends = weights * self._loss.curvatures(z.ravel(), targets).reshape(z.shape)
            gradients = slopes @ columns.T + ridge * w
            hessians = (bends[:, None] * columns) @ columns.T
            hessians.reshape(count, -1)[:, :: len(ridge) + 1] += ridge
            # A step that overshot is halved. Others go on, and only get better once they are done.
            is_past = (np.add.reduce(gradients * steps, axis=1) > gains / 2) & ~is_done
            try:
                found = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
            except np.linalg.LinAlgError:
                return w, gains, np.zeros(count, dtype=bool)
            promised = -np.add.reduce(gradients * found, axis=1)
            steepness = np.add.reduce(np.abs(slopes), axis=1)
            risks = steepness**2 / np.add.reduce(bends, axis=1) + w**2 @ ridge / 2
            if is_past.any():
                found[is_past], promised[is_past] = -steps[is_past] / 2, gains[is_past] / 2
            w += found
            steps, gains = np.where(is_past[:, None], -found, found), promised
            if (is_done := (gains <= _LAST_GAIN * risks) & ~is_past).all():
                break
        is_done &= (steepness > _SEPARATED) | ridge.any()
        norms = np.sqrt(np.add.reduce(gradients**2, axis=1))
        return w, norms, is_done & _are_well_posed(hessians)


def _are_well_posed(hessians: Array) -> Mask:
    try:
        inverses = np.linalg.inv(hessians)
    except np.linalg.LinAlgError:
        return np.zeros(len(hessians), dtype=bool)
    inflations = inverses.diagonal(0, 1, 2) * hessians.diagonal(0, 1, 2)
    return np.asarray(((inflations > 0) & (inflations < 1 / _WELL_POSED)).all(axis=1))
