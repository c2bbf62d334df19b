"""Rare levels and rare classes, against which no other rows can testify."""

import numpy as np

from rsco_core import Array
from rsco_plugins._learners import losses
from rsco_plugins._screen.residuals import Residuals
from rsco_plugins._screen.sample import Sample
from rsco_plugins._statistics import Indices, Mask, quantile

_FEWEST_WITNESSES = 5
_WITNESS_SHARE = 0.05
_UNSEEN = 1e-12
_DECIMALS = 5
_FITS = 6.0  # standard deviations


def with_witnesses(guilty: Mask, labels: Indices, counts: Array) -> Mask:
    """Without the rows of any class that the verdict would all but wipe out."""
    sizes, left = np.bincount(labels, counts), np.bincount(labels, counts * ~guilty)
    return np.asarray(
        guilty & (left >= np.maximum(_FEWEST_WITNESSES, _WITNESS_SHARE * sizes))[labels]
    )


def unseen_directions(rows: Array) -> Array:
    """A basis, as columns, of the directions in which every row is zero."""
    gram = rows.T @ rows
    scales = np.where(np.diag(gram) > 0, np.diag(gram), 1.0) ** 0.5
    variances, axes = np.linalg.eigh(gram / scales / scales[:, None])
    return np.asarray(axes[:, variances < _UNSEEN] / scales[:, None])


def lost_levels(sample: Sample, kept: Mask) -> Mask:
    """Dropped rows that share one value in a direction where all kept rows are zero.

    They form a category with a coefficient of its own, so they cannot harm any other row.
    """
    found = np.zeros(len(kept), dtype=bool)
    unseen = unseen_directions(sample.matrix[kept])
    if not unseen.size:
        return found
    dropped = np.flatnonzero(~kept)
    positions = (sample.matrix[dropped] @ unseen).round(_DECIMALS) + 0.0
    levels, level_of, members = np.unique(
        positions, axis=0, return_inverse=True, return_counts=True
    )

    residuals = None if losses.is_of_labels(sample.loss) else Residuals(sample.fit(kept))
    accepted = np.empty((0, unseen.shape[1]))
    for level in np.argsort(-members, kind="stable")[: np.count_nonzero(members > 1)]:
        together = np.vstack([accepted, levels[level]])
        if np.linalg.matrix_rank(together, tol=10.0 ** (1 - _DECIMALS)) == len(together):
            accepted, group = together, dropped[level_of.ravel() == level]
            found[group] = residuals is None or _agree(residuals, group)
    return found


def _agree(residuals: Residuals, group: Indices) -> Mask:
    """Which rows of the group fit, once they are given their common effect."""
    pilot, sample = residuals.pilot, residuals.pilot.sample
    targets = sample.targets[group]
    linear = np.log(targets + 0.5) if isinstance(sample.loss, losses.Poisson) else targets
    effect = quantile((linear - pilot.predictions[group])[:, 0], sample.counts[group], 0.5)
    misfits = np.sqrt(2 * sample.loss.values(pilot.predictions[group] + effect, targets))
    return np.asarray(misfits < _FITS * residuals.noise)
