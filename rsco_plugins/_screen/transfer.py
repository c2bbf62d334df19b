"""Carries the verdicts on a sample over to all rows, in one pass."""

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._learners.losses import is_of_labels
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._screen.rounds import Finding
from rsco_plugins._statistics import Indices, quantile

_CELLS = 256
_UNSEEN = 3.0


def transferred(model: LinearModel, sampled: Indices, finding: Finding) -> Array:
    """Each row gets the trust of the sampled rows that are most like it.

    Rows are compared by their residual under the trusted fit, and by how far the ordinary fit
    moves their prediction. Poison stands out in these two numbers, or else it does no harm.
    """
    both = np.hstack([finding.trusted, finding.ordinary - finding.trusted])
    targets, kept = model.targets, sampled[finding.trust > 0]
    with np.errstate(over="ignore", invalid="ignore"):
        predictions, moves = np.hsplit(finite(model.design.times(both)), 2)
        misfits = finite(np.sqrt(2 * finding.loss.values(predictions, targets)))
        if is_of_labels(model.loss):
            residuals, moves = (
                misfits,
                np.sum(moves * (targets > 0), axis=1) - moves.mean(axis=1) / 2,
            )
        else:
            residuals = -misfits * np.sign(finding.loss.slopes(predictions, targets)[:, 0])
            moves = moves[:, 0]

    # Outliers too rare to be in the sample.
    typical = quantile(misfits[kept], model.sample_weight[kept], 0.9)
    rounding = 1e-9 * quantile(np.abs(targets[kept, 0]), model.sample_weight[kept], 0.9)
    trust = np.where(misfits / _UNSEEN > max(misfits[kept].max(), 4 * typical, rounding), 0.0, 1.0)
    if finding.trust.min() == 1:
        return trust

    cells = [_cells(finite(values), sampled, kept) for values in (residuals, moves)]
    flat = np.ravel_multi_index(cells, (_CELLS, _CELLS))
    visits = np.bincount(flat[sampled], minlength=_CELLS**2).reshape(_CELLS, _CELLS)
    totals = np.bincount(flat[sampled], finding.trust, _CELLS**2).reshape(_CELLS, _CELLS)
    nearest = scipy.ndimage.distance_transform_edt(
        visits == 0, return_distances=False, return_indices=True
    )
    table = (totals / np.maximum(visits, 1))[tuple(nearest)]
    return np.asarray(trust * table.ravel()[flat])


def _cells(values: Array, sampled: Indices, kept: Indices) -> Indices:
    """A grid that is even near the trusted rows, and logarithmic far from them."""
    center = np.median(values[kept])
    scale = np.quantile(np.abs(values[kept] - center), 0.8) or np.abs(values[sampled]).max() / 1e9
    with np.errstate(over="ignore"):
        positions = np.arcsinh(((values - center) / (scale or 1.0)).clip(-1e3, 1e3))
    return np.asarray((positions / np.arcsinh(1e3) + 1) / 2 * (_CELLS - 1) + 0.5, dtype=np.intp)
