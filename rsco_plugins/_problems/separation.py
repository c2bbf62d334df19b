"""Finds the columns along which the loss falls for ever, as when they separate the classes."""

from collections.abc import Iterator, Sequence

import numpy as np

from rsco_core import DataWarning, LinkedLoss, Proximal, SmoothLoss
from rsco_plugins._problems.fitted_rows import FittedRows
from rsco_plugins._statistics import Mask
from rsco_plugins._whitening import inverse_root
from rsco_plugins.data_warnings import ConstantTargetWarning, SeparationWarning
from rsco_plugins.losses import Binomial

# Classes whose mean loss is this small are separated, and the fit could go on for ever.
_SEPARATED = 1e-3
# A row is certain if its slope and curvature are this small beside the mean curvature.
_CERTAIN = 1e-4
_WIDEST = 1000
# A domain that holds this multiple of the fit is open in its direction.
_FAR = 1e9


def runaways(fitted: FittedRows) -> Mask:
    """For each coefficient, whether it has no best value: only rows that are certain use it."""
    found, loss = np.zeros(fitted.w.shape, bool), fitted.problem.loss
    if fitted.alpha or not (isinstance(loss, LinkedLoss) and isinstance(loss, SmoothLoss)):
        return found
    factors = np.where(fitted.precision > 0, fitted.precision, np.inf)[:, None]
    curvatures, slopes = fitted.curvatures / factors, np.abs(fitted.slopes) / factors
    is_flat = np.maximum(curvatures, slopes) < _CERTAIN * np.average(
        curvatures.T, 1, fitted.weights
    )
    is_certain = is_flat & (fitted.kept & (fitted.precision > 0) & _at_an_end(fitted))[:, None]
    if is_separated(fitted):
        return ~found
    for output in np.flatnonzero(is_certain.any(axis=0)):
        found[output] = _only_in(fitted, is_certain[:, output])
    return found


def no_best_fit(
    fitted: FittedRows, names: Sequence[str], proximal: Proximal
) -> Iterator[DataWarning]:
    if not (is_lost := np.asarray(runaways(fitted).any(axis=0))).any():
        return
    far = (_FAR * fitted.w.ravel()).clip(-1e100, 1e100)
    if not np.array_equal(proximal(far.copy(), 1.0), far):  # A domain or a penalty ends the fall.
        return
    if np.ptp(fitted.y[fitted.kept]) == 0:
        yield ConstantTargetWarning(value=float(fitted.y[fitted.kept].flat[0]))
        return
    columns = np.flatnonzero(is_lost[: len(names)])
    if is_lost.all():  # The largest effects are the likeliest cause.
        w = fitted.w - fitted.is_coupled * fitted.w.mean(axis=0)
        columns = np.argsort(-np.abs(w * fitted.spreads).max(axis=0)[: len(names)])
    rows = "rows of one class" if fitted.problem.labels is not None else "rows without events"
    yield SeparationWarning(
        columns=tuple(names[int(column)] for column in columns),
        intercept=bool(fitted.design.intercept and is_lost[-1]),
        rows=rows + ", or without failures," * isinstance(fitted.problem.loss, Binomial),
    )


def is_separated(fitted: FittedRows) -> bool:
    """Whether all trusted rows are certain: of their class, or of no event or nothing else."""
    problem, kept, weights = fitted.problem, fitted.kept, fitted.weights
    if fitted.alpha or not _at_an_end(fitted)[kept].all():
        return False
    losses = problem.row_losses(fitted.z)[kept]
    # A rare class has a small mean loss too, but then some rows are on the wrong side.
    are_right = np.all(losses <= np.log(2) * fitted.precision[kept])
    return bool(are_right and weights[kept] @ losses < _SEPARATED * (weights @ fitted.precision))


def _at_an_end(fitted: FittedRows) -> Mask:
    """The rows whose best prediction is infinite: a label, no event, or no failure."""
    loss, has_labels = fitted.problem.loss, fitted.problem.labels is not None
    if has_labels or not isinstance(loss, LinkedLoss):
        return np.full(len(fitted.y), has_labels)
    return np.isinf(loss.link(fitted.y))


def _only_in(fitted: FittedRows, rows: Mask) -> Mask:
    """The columns of the directions that these rows use, and no other trusted row does."""
    design, parts = fitted.centered, np.array([fitted.kept & ~rows, rows], np.float64)
    if design.width > _WIDEST:  # Each column alone, and uncentred so that a level's zeros are zero.
        outside, inside = map(fitted.design.gram_diagonal, parts)
        return np.asarray((outside == 0) & (inside > 0))
    outside, inside = (design.gram(part[:, None]) for part in parts)
    root, _, scales = inverse_root(outside + inside)
    shares, axes = np.linalg.eigh(root.T @ outside @ root)
    directions = root @ axes[:, shares < 1e-9]
    if design.shift is not None:
        directions[-1] -= design.shift @ directions[:-1]
    loads = np.linalg.norm(directions, axis=1) * scales
    return np.asarray(loads > 1e-4 * loads[: design.rows.shape[1]].max())
