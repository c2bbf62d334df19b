"""Lowers the trust in rows that do harm, but that nothing sets apart."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from rsco_core import Array, LinkedLoss
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.rows import Reading, Rows

_BISECTIONS = 7
# Past a tenth of overwritten labels, any poor classifier can pass for a good one with noise.
_MOST_OVERWRITTEN = 0.1
_LEAST_GAIN = 3.0  # nats
# The share by which the loss may rise is twice what the noise explains, within these limits.
_PREMIUM = 0.03, 0.08


def _furthest(
    rows: Rows, first: Reading, path: Callable[[float], Array], allowed: Callable[[Reading], bool]
) -> Reading:
    """The last allowed reading on a path from 0 to 1."""
    low, high, found = 0.0, 1.0, first
    for _ in range(_BISECTIONS):
        trial = rows.fit(path(middle := (low + high) / 2), found)
        low, high, found = (middle, high, trial) if allowed(trial) else (low, middle, found)
    return found


def against_label_noise(rows: LabelledRows, full: Reading, rivals: Sequence[Reading]) -> Reading:
    """Distrusts labels that look overwritten at random, as far as a small premium pays for."""
    most = min(_MOST_OVERWRITTEN, (rows.budget - rows.dropped(full.trust)) / rows.total)
    if most * rows.total < 1 or not isinstance(rows.problem.loss, LinkedLoss):
        return full
    overwritten, loss = _overwritten(rows, full, most)
    if (rows.noise(full) - loss) * rows.total < _LEAST_GAIN:
        return full
    premium = float(np.clip(2 * (1 - loss / rows.noise(full)), *_PREMIUM))
    # The more poison there may be, the likelier that it is the classifier which would sharpen.
    premium *= min(1, _MOST_OVERWRITTEN / rows.epsilon) ** 2
    views = np.array([np.minimum(rival.trust, full.trust) * rows.counts for rival in rivals])
    return _furthest(
        rows,
        full,
        lambda share: full.trust * (1 - share * overwritten),
        lambda trial: bool(np.all(views @ (trial.losses - (1 + premium) * full.losses) <= 0)),
    )


def _overwritten(rows: LabelledRows, reading: Reading, most: float) -> tuple[Array, float]:
    """Each label's chance of being noise, and the log loss, with a floor under every class.

    Only the scale and the intercepts of the predictions are refitted, which cannot overfit.
    """
    loss, y, labels = rows.problem.loss, rows.problem.targets, rows.labels
    shares = reading.trust * rows.counts / (reading.trust @ rows.counts)
    z = reading.predictions.clip(-1e6, 1e6)
    outputs = z[0].size

    def chances(point: Array) -> tuple[Array, Array, Array]:
        moved, floors = point[0] * z + point[1 : 1 + outputs], point[1 + outputs :]
        own = np.exp(-loss.values(moved, y))
        return moved, own, (1 - most * floors.sum()) * own + most * floors[labels]

    def objective(point: Array) -> tuple[float, Array]:
        moved, own, mixed = chances(point)
        ratios, floors = shares / mixed, point[1 + outputs :]
        pulls = (loss.slopes(moved, y).T * (ratios * (mixed - most * floors[labels]))).T
        excess = max(floors.sum() - 1, 0)
        of_floors = most * (ratios @ own - np.bincount(labels, ratios, rows.classes)) + 2 * excess
        slopes = np.r_[np.vdot(pulls, z), pulls.sum(axis=0), of_floors]
        return float(excess**2 - shares @ np.log(mixed)), slopes

    found = scipy.optimize.minimize(
        objective,
        np.r_[1.5, np.zeros(outputs), np.full(rows.classes, 0.5 / rows.classes)],
        jac=True,
        method="L-BFGS-B",
        bounds=[(0.2, 10), *[(None, None)] * outputs, *[(1e-5, 1)] * rows.classes],
        options={"maxiter": 30, "ftol": 1e-6},
    )
    return most * found.x[1 + outputs :][labels] / chances(found.x)[2], float(found.fun)
