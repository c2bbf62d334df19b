"""Trust is the chance that a row is real, under laws that are fitted to the residuals."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem
from rsco_plugins._statistics import MAD, quantile
from rsco_plugins.methods._trust.mixture import Mixture
from rsco_plugins.methods._trust.table import FEW_ROWS, HUGE, Candidate, Table, Verdicts

# A row is dropped below the first chance of being real, and trusted in full above the second.
_DROPPED, _TRUSTED = 0.1, 0.8
# Among few rows the prior favours an error over a heavy tail, by this much more of the floor.
_WARY = 0.7
# The level of significance at which one row is plainly bad.
_PLAINLY = 0.002


@attrs.frozen(eq=False)
class Law:
    """A function of a row, so it judges a table of any size in one pass.

    Attributes:
        centers, scales, mixtures: One for each stratum of the verdicts.
        spared: Smaller residuals keep their trust, since ε leaves no room to drop them.
    """

    judge: Callable[[Problem], Verdicts]
    centers: Array
    scales: Array
    mixtures: list[Mixture]
    wariness: float = 0.0
    spared: float = -1.0

    @staticmethod
    def of(table: Table, fit: Candidate) -> "tuple[Law, Verdicts]":
        verdicts, judge = table.judge(fit)
        law = _fitted(table, verdicts, judge, table.room)
        if 2 * table.problem.dim <= (rows := table.total / table.repeats):
            law = attrs.evolve(law, wariness=_WARY * np.exp(-((rows / FEW_ROWS) ** 2)))
        lost = (1 - law.trust(verdicts)) * table.counts * verdicts.usable
        if lost.sum() > table.room:
            spared = quantile(law.sizes(verdicts), lost, 1 - table.room / lost.sum())
            law = attrs.evolve(law, spared=spared * (1 + 1e-9))
        return law, verdicts

    def sizes(self, verdicts: Verdicts) -> Array:
        at = verdicts.strata
        return np.asarray(np.abs(verdicts.residuals[0] - self.centers[at]) / self.scales[at])

    def chance(self, verdicts: Verdicts, wariness: float = 0.0) -> Array:
        """That each row is real. Within one scale of the centre, it does no harm if not."""
        found, is_off = np.ones(len(verdicts.usable)), self.sizes(verdicts) > 1
        for stratum, mixture in enumerate(self.mixtures):
            rows = np.flatnonzero(is_off & (verdicts.strata == stratum))
            low, high = (verdicts.residuals[1:, rows] - self.centers[stratum]) / self.scales[
                stratum
            ]
            found[rows] = mixture.wary(wariness).chance(low, high)
        return found * verdicts.usable

    def trust(self, verdicts: Verdicts) -> Array:
        trust = (self.chance(verdicts, self.wariness) - _DROPPED) / (_TRUSTED - _DROPPED)
        is_spared = (self.sizes(verdicts) <= self.spared) & verdicts.usable
        return np.asarray(np.maximum(trust, is_spared).clip(max=1))


def plainly_bad(table: Table, law: Law, verdicts: Verdicts) -> float:
    """The weight of the rows that are bad beyond doubt, even if ε does not allow so many."""
    rows = table.total / table.repeats
    # A median's scale has about a third of the degrees of freedom.
    least = -scipy.special.stdtrit(max(rows - table.problem.dim, rows / 2) / 3, _PLAINLY)
    is_bad = (law.sizes(verdicts) > least) & (rows > 2)
    if table.counts @ (is_bad | ~verdicts.usable) > table.room:
        law = _fitted(table, verdicts, law.judge, table.total / 2)
    is_bad &= law.chance(verdicts) < _DROPPED
    return table.dropped(np.where(is_bad, 0.0, verdicts.usable))


def _fitted(
    table: Table, verdicts: Verdicts, judge: Callable[[Problem], Verdicts], room: float
) -> Law:
    middle, low, high = verdicts.residuals
    centers, scales, mixtures = np.zeros(2), np.ones(2), []
    for stratum in range(1 + verdicts.strata.max()):
        counts = table.counts * (verdicts.strata == stratum)
        # A row whose prediction is unsure says little of the noise.
        weights = counts / table.repeats / (1 + verdicts.variances) * verdicts.usable + 1 / HUGE
        centers[stratum] = center = quantile(middle, weights, 0.5)
        scale = quantile(np.maximum(np.abs(middle - center), high - middle), weights, 0.5) / MAD
        scales[stratum] = scale = max(scale, verdicts.rounding, 1 / HUGE)
        most = min(room / max(counts.sum(), room), 0.5)
        mixtures.append(Mixture.of((low - center) / scale, (high - center) / scale, weights, most))
    return Law(judge, centers, scales, mixtures)
