"""Finds regions in which most labels are wrong.

Any row of a rare class looks wrong, so a row's own label may not put it in a region.
"""

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask, quantiles
from rsco_plugins.methods._labels.gaps import surprise
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.rows import Reading

# More than for a gap, since there are many more regions to try.
_EVIDENCE = 10.0
_LEAST_CHANCE = 0.15


def wrong_region(rows: LabelledRows, reading: Reading, rival: Reading) -> tuple[float, Mask]:
    """The wrong rows of the region in which the rival does most clearly worse than a guess."""
    found = (_region(rows, reading, rival, wrong) for wrong in rows.wrong(rival, reading))
    return max(found, key=lambda region: region[0])


def _region(
    rows: LabelledRows, reading: Reading, rival: Reading, wrong: Mask
) -> tuple[float, Mask]:
    trust = reading.trust
    room = max(rows.room - rows.dropped(trust), 0)
    weights, found = trust * rows.counts, np.zeros(len(trust), dtype=bool)
    present = np.flatnonzero(weights)
    chance = 1 - 1 / rows.classes
    if rows.is_tall:
        keys = _rankings(reading, rival, weights, wrong)[:, present]
    else:
        # A wide fit follows each row's own label, so only likeness to other rows is blind to it.
        errors = weights * wrong * (1 - rival.trust)
        if not errors.any():
            return 0.0, found
        # The other rows that the rival left out show how often that alone makes a row wrong.
        chance = np.clip(errors.sum() / (weights @ (1 - rival.trust)), _LEAST_CHANCE, chance)
        groups = errors[:, None] * (rows.labels[:, None] == np.unique(rows.labels[errors > 0]))
        likeness = rows.unit_rows.likeness(groups) / np.sqrt(groups.sum(axis=0))
        keys = np.c_[likeness, likeness.max(axis=1)].T[:, present]
    # Past twice the room, most rows of a region could not be wrong.
    most = min(len(present), int(2 * room / weights[present].min()) + 2)
    order = np.argpartition(-keys, most - 1, axis=1)[:, :most]
    keys = np.take_along_axis(keys, order, axis=1)
    order = present[np.take_along_axis(order, np.argsort(-keys, axis=1), axis=1)]
    keys = -np.sort(-keys, axis=1)
    sizes, errors = (np.cumsum(w[order], axis=1)[:, :-1] for w in (weights, weights * wrong))
    nats = surprise(errors, sizes, chance) / rows.repeats
    nats[-np.diff(keys) <= 1e-9 * np.abs(keys[:, 1:])] = 0  # Ties stay whole.
    if nats.size:
        # A region that goes on past the room is too large to be poison, and no part of it is cut.
        nats[errors[np.arange(len(nats)), nats.argmax(axis=1)] > room] = 0
    if not nats.max(initial=0) > _EVIDENCE:
        return 0.0, found
    ranking, last = np.unravel_index(nats.argmax(), nats.shape)
    found[order[ranking, : last + 1]] = True
    return float(nats.max()), found & wrong


def _rankings(reading: Reading, rival: Reading, weights: Array, wrong: Mask) -> Array:
    """Where the rival is surest, where the two fits differ most, and near the rival's errors."""
    z, shift = rival.predictions, rival.predictions - reading.predictions
    if z.ndim == 1:
        keys = [z, -z, np.abs(z), shift, -shift, np.abs(shift)]
    else:
        runner_up, best = np.partition(z, -2, axis=1)[:, -2:].T
        z, shift = best - runner_up, shift.std(axis=1)
        keys = [z, shift]
    if (errors := weights * wrong * (1 - rival.trust)).any():
        plane, held = np.c_[z, shift].clip(-1e60, 1e60), weights * rival.trust + 1e-300
        offsets = plane - quantiles(plane, errors, 0.5)
        metric = np.linalg.pinv(np.cov(plane.T, aweights=held, ddof=0), hermitian=True)
        keys.append(-np.sum(offsets @ metric * offsets, axis=1))
    return np.array(keys)
