"""What the sources' mean gradients show: slopes of a source's own, and those that several share."""

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, quantile
from rsco_plugins.screening.sources._cells import SourceCells
from rsco_plugins.screening.sources._errors import Errors
from rsco_plugins.screening.sources._honest import Effects
from rsco_plugins.screening.sources._panel import FOLDS, MANY_SOURCES, TINY, Panel

_POWER_STEPS = 10
# Fewer rows cannot show that a source's gradient is long, whatever its direction.
_ROWS_FOR_A_LENGTH = 20
# Lengths are compared if this share of the sources have so many.
_WORTH_A_PASS = 0.01
# In its say on the shared direction, a gradient counts as at most so many times the usual length.
_LONGEST = 3.0


def of_slopes(
    panel: Panel, cells: SourceCells, errors: Errors, votes: Array, is_unexplained: Array
) -> list[Effects]:
    """A source whose fault is plain otherwise has no say, or it would hide a subtler one."""
    is_large = panel.sizes >= _ROWS_FOR_A_LENGTH
    is_large &= is_large.sum() >= max(FOLDS, _WORTH_A_PASS * len(panel))
    is_heard = np.zeros(len(panel), bool)
    is_heard[np.flatnonzero(votes)[:: max(np.count_nonzero(votes) // (2 * MANY_SOURCES), 1)]] = True
    at, totals = np.flatnonzero(is_large | is_heard), panel.sums(errors.masses) + TINY
    gradients = np.hstack(
        [
            (panel.cell_sums(own, at) - panel.sums(own)[at, None] * cells.means[at]) @ cells.root
            for own in errors.pulls * cells.factors
        ]
    )
    gradients = np.nan_to_num(gradients / totals[at, None], copy=False).clip(-1e50, 1e50)
    lengths = np.zeros(len(panel))
    lengths[at] = np.einsum("ij,ij->i", gradients, gradients)
    # Under a random effect a source's say grows with its rows, but only so far.
    sizes = np.minimum(panel.counts, quantile(panel.counts, votes, 0.5))
    usual = quantile(lengths * sizes, votes * is_heard, 0.5) / sizes + TINY
    says = is_unexplained * is_heard / np.maximum(usual, lengths / _LONGEST**2)
    axes = _widest(gradients, says[at], panel.folds[at])
    found = [_along(panel, cells, errors, votes, axes)]
    if is_large.any():
        # What a squared length would be if the rows' errors were unrelated.
        usual = panel.sums(cells.reach * np.square(errors.pulls).sum(axis=0)) / totals / totals
        usual += max(quantile(lengths - usual, votes * is_large, 0.5), TINY)
        variances = (2 / gradients.shape[1] + 3 * cells.roughness / panel.counts) / 9
        variances[~is_large] = np.inf
        found += [Effects(np.cbrt(lengths / usual), variances, is_one_sided=True)]
    return found


def _along(panel: Panel, cells: SourceCells, errors: Errors, votes: Array, axes: Array) -> Effects:
    """Each source's slope along the axis of its fold."""
    slopes = axes.reshape(FOLDS, len(errors.pulls), -1) @ cells.root.T
    middles = np.zeros((len(panel), len(errors.pulls)))
    for fold, own in enumerate(slopes):
        middles[panel.folds == fold] = cells.means[panel.folds == fold] @ own.T
    levers = np.nan_to_num(panel.products(slopes) - panel.by_row(middles.T)) * cells.factors
    scores = (levers * errors.pulls).sum(axis=0)
    reach = panel.sums(errors.masses * np.square(levers).sum(axis=0)) + TINY
    noises = panel.sums(scores**2) / reach
    noises = np.maximum(noises, quantile(noises, votes, 0.5))
    return Effects(panel.sums(scores) / reach, noises / reach)


def _widest(gradients: Array, weights: Array, folds: Indices) -> Array:
    """For each fold, the direction in which the other folds' gradients spread most."""
    weights = weights[:, None] * (folds[:, None] != np.arange(FOLDS))
    axes = np.tile(np.random.default_rng(0).standard_normal((gradients.shape[1], 1)), FOLDS)
    for _ in range(_POWER_STEPS):
        axes = gradients.T @ (weights * (gradients @ axes))
        axes /= np.linalg.norm(axes, axis=0) + TINY
    return np.asarray((axes * np.where(axes[:, 0] @ axes < 0, -1, 1)).T)
