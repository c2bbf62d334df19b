"""How far each row is from the trusted ones: in its target, and in its columns."""

import numpy as np

from rsco_core import Array, LinkedLoss
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise
from rsco_plugins._whitening import scaled_axes

_WIDEST = 2000
_COLUMNS_AT_ONCE = 64
# A row that leaves the span of the trusted rows is far away, not infinitely so.
_LEAST_VARIANCE = 1e-10


def residuals(fitted: Fitted, noise: Noise | None) -> Array:
    """Deviance residuals for a family or classes, else plain ones. Positive is above the fit.

    A regression's are in noise levels: standard deviations of trusted rows with like predictions.
    """
    problem, z = fitted.problem, fitted.z
    if problem.labels is None and not isinstance(problem.loss, LinkedLoss):
        values = (fitted.y - z) * np.sqrt(fitted.precision)
    else:
        signs = np.where(problem.loss.slopes(z, fitted.y) > 0, -1, 1) if z.ndim == 1 else 1
        values = signs * np.sqrt(2 * problem.row_losses(z).clip(0))
    if problem.labels is not None:
        return values
    values = values / noise.fan(z) if noise else values
    spread = np.sqrt(np.average(values[fitted.kept] ** 2, weights=fitted.weights[fitted.kept]))
    return np.asarray(np.where(values == 0, 0, values / spread))


def leverage(fitted: Fitted) -> Array:
    """The Mahalanobis distance from the trusted rows; column by column if they are too few."""
    design, shares = fitted.centered, fitted.weights / fitted.weights.sum()
    columns, roots = design.rows.shape[1], np.sqrt(shares)
    if columns > min(_WIDEST, fitted.kept.sum() / 2):
        squares = design.gram_diagonal(roots)
        scales = np.sqrt(np.where(squares > 0, squares, 1.0))
        distances = design.row_norms(1 / scales[:columns]) ** 2
    else:
        variances, axes, _ = scaled_axes(design.gram(roots[:, None]))
        whitener = axes / np.sqrt(variances.clip(_LEAST_VARIANCE))
        parts = np.array_split(whitener, -(-columns // _COLUMNS_AT_ONCE), axis=1)
        distances = np.sum([np.square(design.times(part)).sum(axis=1) for part in parts], axis=0)
    return np.asarray(np.sqrt((np.nan_to_num(distances, nan=np.inf) - design.intercept).clip(0)))
