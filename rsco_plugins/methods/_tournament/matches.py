"""Matches say which readings are plausible, and regret chooses among those."""

import math
from collections.abc import Sequence

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import quantiles
from rsco_plugins.methods._tournament.rows import ROUNDING, Reading, Rows

# On Gaussian noise the first εn rows gain about as much as the next; on real tails, up to this.
_TIMES_THE_NEXT = 3.0
# A χ² with p degrees of freedom seldom exceeds p by more than this, for a small p.
_SPARE_PARAMETERS = 15
_MOST_USUAL = 1.0
_REMOTE, _UNREMARKABLE = 5.0, 1.5  # reaches
_WILD = 10.0


def margins(rows: Rows, reading: Reading, rivals: Sequence[Reading]) -> Array:
    """The most that each rival gains a row, on the reading's own rows less any εn of them."""
    present = np.flatnonzero(reading.trust)
    weights = (reading.trust * rows.counts)[present]
    gains = (reading.losses - np.array([rival.losses for rival in rivals]))[:, present]
    kept = max(weights.sum() - rows.budget, 1)
    cuts = -quantiles(-gains.T, weights, kept / weights.sum())
    return np.asarray(cuts + np.maximum(gains - cuts[:, None], 0) @ weights / kept)


def tolerance(rows: Rows, steady: Reading, toward: Reading) -> float:
    """The margin that clean rows can explain.

    `steady` has no harmful rows left. What it gains by leaving out εn more, those that pull it
    most toward the other reading or have most leverage on the way, is what clean rows can do.
    """
    pulls, noise, share = rows.pulls(steady, toward), rows.noise(steady), 0.0
    for scores in (pulls, pulls + rows.pulls(toward, steady)):
        deeper = rows.read(rows.without(steady.trust, scores), steady)
        gain = rows.mean(steady.losses - deeper.losses, deeper.trust)
        share += max(gain, 0) / max(rows.noise(deeper), 1e-300)
    natural = cap = _MOST_USUAL * rows.size_biased(steady.misfits, steady.trust)
    # If fewer than εn rows pull that way at all, as at a high quantile, the gain says nothing.
    if (steady.trust * rows.counts) @ (pulls > 0) > rows.budget:
        natural = min(_TIMES_THE_NEXT * share * noise, cap)
    freedom = rows.freedom(steady) + _SPARE_PARAMETERS / rows.total
    sampling = freedom * noise if freedom < math.inf else math.inf
    # Past ε = 1/3 a match is decided on fewer surely clean rows than it leaves out.
    scarcity = max(rows.epsilon / (1 - 2 * rows.epsilon), 1)
    return (natural + sampling) * scarcity + ROUNDING * rows.null_loss(steady)


def regrets(rows: Rows, readings: Sequence[Reading], slack: float) -> Array:
    """How much worse each fit (a row) does on each reading's rows (a column) than its own fit.

    Rows with remote features have little say, and so have readings that need large targets.
    """
    say = rows.counts / np.maximum(rows.remoteness / _REMOTE, 1) ** 4
    totals = np.array([r.losses for r in readings]) @ np.array([r.trust * say for r in readings]).T
    nulls = np.array([rows.null_loss(reading) for reading in readings]) + 1e-300
    return np.asarray(
        (totals - np.diag(totals) - slack * rows.total).clip(0) * (nulls.min() / nulls) ** 4
    )


def tame(rows: Rows, readings: list[Reading]) -> list[Reading]:
    """Those that are not far worse than the null model on unremarkable rows, unless all are.

    Regret cannot see a fit that is wild on a rare level, if every reading has dropped the level.
    """
    plain = rows.counts * (rows.sizes <= _UNREMARKABLE)
    limit = _WILD * (plain @ rows.null_misfits(readings[0]))
    return [reading for reading in readings if plain @ reading.misfits <= limit] or readings
