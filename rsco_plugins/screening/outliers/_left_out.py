"""Predicts each row of a linear model by a fit that has not seen it."""

from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array, CellFlags, Problem
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._ranges import Ranges
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import DENSE_ROWS, HUGE, as_table, bounded, slices
from rsco_plugins.screening.outliers._noise_scale import NoiseScale
from rsco_plugins.screening.outliers._step import FEW_PEERS, NewtonStep
from rsco_plugins.screening.outliers._studentized import Studentized
from rsco_plugins.screening.outliers._terms import Regressors

# A zero is real if its family gives it a chance of 1%, and so out to this many harmless errors.
_AT_ZERO = 1.5


@attrs.frozen(eq=False)
class LeftOutPredictor:
    """The fit w, and in a tall table a `step` from it.

    A row with a flagged cell gets no benefit of any doubt: not about its prediction, nor about
    where a curve goes, nor about its noise.

    Attributes:
        flags: The cell screen's rule.
        allows_for_variance: Whether a residual allows for that of its prediction.
        harmless: An error of the model itself that is no larger does no harm, whoever made it.
    """

    w: Array
    ranges: Ranges
    flags: Callable[[Problem], CellFlags]
    residuals: Residuals
    allows_for_variance: bool
    rounding: float
    step: NewtonStep | None
    noise_scale: NoiseScale | None = None
    harmless: float = -1.0

    def __call__(self, block: Problem) -> Studentized:
        z = (table := as_table(block)).predictions(self.w).clip(-HUGE, HUGE)
        rows = Regressors(table, self.ranges, self.flags(block))
        return self.rescaled(rows, z, self.studentized(rows, z))

    def studentized(
        self, rows: Regressors, z: Array, own: Array | None = None, doubt: Array | float = 1.0
    ) -> Studentized:
        """`own` is each row's weight in the step, which the closed form then takes out.

        `doubt` is 0 for a row that gets no benefit from the variance of its prediction.
        """
        found, usable = self.residuals(rows.problem, z), ~rows.flagged
        errors, (leverage, sandwich) = found[0], np.zeros((2, len(z)))
        if step := self.step:
            # Most of a large table needs no second look.
            is_due = ~rows.excluded & (rows.flagged | (np.abs(errors - step.shift) > self.harmless))
            due = np.flatnonzero(is_due)
            moves, bends, curved, leverage, sandwich = self._stepped(step, rows, z, due)
            found -= moves
            if own is not None:
                rest = (1 - own * leverage).clip(1e-9)
                sandwich = (sandwich - (own * leverage * found[0] / step.noise) ** 2) / rest**2
                found += found[0] * (1 / (1 - own * curved).clip(1e-9) - 1)
                leverage = leverage / rest
            errors = found[0] + bends
            found[1:] += step.band(bends) * ~rows.flagged
            # The other rows vouch for a flagged one only as far as they can predict it.
            usable |= ~rows.excluded & (leverage <= 1)
        has_benefit = ~rows.flagged * doubt * self.allows_for_variance > 0
        variances = np.where(has_benefit, bounded(np.fmax(leverage, sandwich)), 0.0)
        return Studentized(
            residuals=bounded(found / np.sqrt(1 + variances)),
            errors=bounded(errors),
            variances=variances,
            discord=np.where(leverage > FEW_PEERS, (1 + variances) / (1 + leverage), 1.0),
            usable=usable,
            flagged=rows.flagged,
            strata=self.residuals.strata(rows.problem),
            rounding=self.rounding,
        )

    def rescaled(
        self, rows: Regressors, z: Array, found: Studentized, everywhere: bool = False
    ) -> Studentized:
        """In units of each row's own noise: `everywhere`, or where the error could do harm."""
        limits = self.harmless * np.where(self.residuals.are_atoms(rows.problem), _AT_ZERO, 1)
        found = attrs.evolve(found, harmless=limits)
        if not self.noise_scale:
            return found
        scales, due = np.ones(len(z)), np.flatnonzero(~found.is_harmless | everywhere)
        for at in (due[part] for part in slices(len(due), DENSE_ROWS)):
            scales[at] = self.noise_scale(z[at], rows.some(at) if self.step else None)
        scales = np.where(rows.flagged, scales.clip(max=1), scales)
        return attrs.evolve(found, residuals=bounded(found.residuals / scales))

    def _stepped(self, step: NewtonStep, rows: Regressors, z: Array, due: Indices) -> Array:
        rates, found = self.residuals.rates(rows.problem, z), np.zeros((5, len(z)))
        found[0] = step.shift
        for at in (due[part] for part in slices(len(due), DENSE_ROWS)):
            found[:, at] = step.at(rows.some(at), z[at], rates[at])
        return found
