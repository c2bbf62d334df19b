"""Screens a regression: fit without all suspects, then drop only those that the fit refutes."""

import functools
import math

import numpy as np

from rsco_core import Array
from rsco_plugins._bumps import bump_start
from rsco_plugins._screen.lineup import Lineup
from rsco_plugins._screen.reference import core_fit, distances_from, readmitted
from rsco_plugins._screen.residuals import Residuals
from rsco_plugins._screen.stakes import Stakes, hedged
from rsco_plugins._statistics import Mask, quantile

# In standard deviations.
_REFUTED_CLUMP = 1.8
_BEYOND_DOUBT = 8.0
_REMOTE, _ABSURD = 6.0, 100.0
# Dropping genuine rows may cost this many times what keeping poison would.
_ODDS = 7.0
# Unless there is a gap: this few rows just below them, for each of them.
_GAP = 0.05
_HARMLESS = 0.03
_SKEW = 0.6
_PREMIUM = 0.05, 0.08


class RegressionTrial:
    """One round. It yields a verdict on some rows, and when there is none, a hedge."""

    def __init__(self, lineup: Lineup) -> None:
        self._lineup, self._sample = lineup, lineup.sample
        self._nobody = ~lineup.everyone

    def verdict(self) -> Mask:
        guilty = self._refuted_clumps()
        if guilty.any():
            return guilty
        self._ordinary = self._sample.fit(self._lineup.everyone)
        self._core = core_fit(self._lineup, self._ordinary)
        self._reference = readmitted(self._lineup, self._core)
        self._left_out = self._reference.pilot.weights == 0
        for charge in (self._absurd_features, self._bump, self._remote_misfits, self._wreckers):
            guilty = charge()
            if guilty.any() and (guilty := guilty & ~self._rare_levels()).any():
                return self._lineup.within_budget(guilty, np.abs(self._reference.raw))
        return guilty

    def hedge(self) -> Array:
        """Trust in all rows, lowered for those that fit worst and could do harm."""
        doubted = self._lineup.top(np.abs(self._reference.raw) * self._left_out, 1)
        stakes = self._stakes(doubted) if doubted.any() else Stakes(0.0, 0.0, 0.0)
        harm = stakes.harm
        # A tail that only moves the level is what skewed noise looks like, and belongs in the mean.
        skewed = harm < _SKEW and not self._lineup.attacked
        if harm - skewed * stakes.harm_to_level < _HARMLESS:
            return np.ones(len(doubted))
        premium = min(harm / 4, float(np.clip(harm / 20, *_PREMIUM)))
        return hedged(doubted.astype(np.float64), self._ordinary, premium)

    def _refuted_clumps(self) -> Mask:
        """Many rows that agree on a wrong answer."""
        guilty, sample = self._nobody, self._sample
        groups = [clump.rows for clump in self._lineup.clumps if not clump.natural]
        if not groups:
            return guilty
        errors = Residuals(sample.fit(~self._lineup.joined(groups))).studentized
        for rows in groups:
            error = self._median(errors, rows)
            if abs(error) > max(_REFUTED_CLUMP, 0.1 * sample.size / sample.weight(rows)):
                guilty = guilty | (rows & (np.sign(error) * errors > 1))
        return guilty

    def _absurd_features(self) -> Mask:
        accused, distance = self._remote
        return accused & (distance > _ABSURD)

    def _bump(self) -> Mask:
        """A group of residuals that is set apart from the others."""
        errors, sample, budget = self._reference.studentized, self._sample, self._lineup.budget
        above, below, either = (
            signed > bump_start(signed, sample.counts, 1.3 * budget)
            for signed in (errors, -errors, np.abs(errors))
        )
        accused, heavier = above | below | either, max(above, below, key=sample.weight)
        # Beyond the budget some are genuine, and those on the lighter side are the likeliest.
        return self._weighed(
            heavier if heavier.any() and sample.weight(accused) > budget else accused
        )

    def _remote_misfits(self) -> Mask:
        return self._weighed(self._remote[0] & self._left_out)

    def _wreckers(self) -> Mask:
        """The worst of a tail that has no gap, if the stakes are beyond those of real tables."""
        if not self._left_out.any():
            return self._nobody
        stakes = self._stakes(self._left_out)
        far_off = stakes.cost * min(stakes.harm, 1) > (10 if self._lineup.attacked else 100)
        errors = self._reference.raw
        # Dropping one side of a skewed tail moves the mean; dropping both costs less than it seems.
        lean = self._sample.mean(errors, self._left_out)
        two_sided = abs(lean) < self._sample.mean(np.abs(errors), self._left_out) / 2
        fit_by_neither = stakes.harm > 1 and stakes.cost < (0.5 if two_sided else 0.2)
        if not (far_off or fit_by_neither or stakes.harm > 30 or stakes.cost > 300):
            return self._nobody
        sizes = self._left_out * np.abs(self._reference.studentized)
        worst = quantile(sizes, self._sample.counts * sizes**2, 0.1)
        # The geometric mean halves the decades that are left for the next round.
        return np.asarray(sizes >= max(min(worst, math.sqrt(_BEYOND_DOUBT * worst)), 1e-300))

    @functools.cached_property
    def _remote(self) -> tuple[Mask, float]:
        """A group that is set apart in the features and does not fit, and its median distance."""
        distances = distances_from(self._lineup, self._core)
        distances *= 1.5 / (self._median(distances, self._lineup.everyone) or 1.0)
        most = 1.3 * self._lineup.budget
        accused = distances > bump_start(distances, self._sample.counts, most, nearest=_REMOTE)
        if accused.any() and self._sample.mean(self._left_out, accused) > 0.4:
            return accused, self._median(distances, accused)
        return self._nobody, 0.0

    def _weighed(self, accused: Mask) -> Mask:
        """The accused, unless they may be a part of the population that the model fits badly."""
        sizes = np.abs(self._reference.studentized)
        if not accused.any() or self._median(sizes, accused) >= _BEYOND_DOUBT:
            return accused
        nearest = quantile(sizes, self._sample.counts * accused, 0.1)
        just_below = ~accused & (sizes > 0.7 * nearest)
        if self._sample.weight(just_below) < _GAP * self._sample.weight(accused):
            return accused
        stakes = self._stakes(accused)
        return accused & (stakes.cost <= _ODDS * stakes.harm)

    def _rare_levels(self) -> Mask:
        """Rows that fit but for a column that few rows use, such as a rare category.

        An attack that puts small values in that column can make the true ones look absurd.
        """
        sample, pilot = self._sample, self._reference.pilot
        thin = sample.counts @ (sample.features != 0) <= 1.2 * self._lineup.budget
        unusual: Mask = np.asarray((np.abs(sample.features[:, thin]) > 2).any(axis=1))
        if not unusual.any():
            return unusual
        predictions = pilot.predictions - sample.features[:, thin] @ pilot.w[: len(thin)][thin]
        constant = np.full_like(predictions, sample.mean(pilot.predictions[:, 0], ~self._left_out))
        usual = sample.mean(sample.loss.values(constant, sample.targets), ~self._left_out)
        return unusual & (sample.loss.values(predictions, sample.targets) < 3**2 * usual)

    def _stakes(self, accused: Mask) -> Stakes:
        return Stakes.of(accused, self._ordinary, self._sample.fit(~accused))

    def _median(self, values: Array, rows: Mask) -> float:
        return quantile(values, self._sample.counts * rows, 0.5)
