"""Screens a classifier: finds regions in which nearly every label contradicts the other rows."""

import functools

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._learners.losses import labels_of
from rsco_plugins._screen.appeal import with_witnesses
from rsco_plugins._screen.label_noise import LabelNoise, class_odds, own_odds
from rsco_plugins._screen.lineup import Lineup
from rsco_plugins._screen.sample import Pilot
from rsco_plugins._screen.stakes import Stakes, hedged
from rsco_plugins._statistics import Mask, quantile

# A prior under which the log odds have this standard deviation keeps separable data finite.
_PRIOR_LOG_ODDS = 5.0
_UNLIKELY, _IMPOSSIBLE = -8.0, -30.0  # log odds
_POISON_WRONG = 0.95
_EVIDENCE = 6.0  # nats
_PURITY = 0.9
_FEWEST_ROWS = 10
_SOLO_TRIALS = 3
_PREMIUM = 0.015
# Flipped labels keep this much weight, so that the rest do not become separable.
_LEAST_TRUST = 0.02


@attrs.frozen(eq=False)
class _Region:
    rows: Mask
    evidence: float
    is_clump: bool = False


class ClassificationTrial:
    """One round. It yields a verdict on some rows, and when there is none, a hedge."""

    def __init__(self, lineup: Lineup) -> None:
        self._lineup, self._sample = lineup, lineup.sample
        self._labels = labels_of(self._sample.targets)
        self._prior = self._sample.features.shape[1] / _PRIOR_LOG_ODDS**2 * lineup.variances
        self._plain = self._sample.fit(~lineup.odd, self._prior)
        self._ordinary = self._sample.fit(lineup.everyone, self._prior)

    def verdict(self) -> Mask:
        guilty = self._ruled_out()
        if guilty.any():
            return guilty
        self._noise = LabelNoise.fitted(self._ordinary, self._prior / 2, self._lineup.budget)
        regions = [region.rows for region in self._regions]
        for accused in [self._lineup.joined(regions), *regions[:_SOLO_TRIALS]] if regions else []:
            odds = own_odds(self._fit(~accused))
            for region in self._regions:
                if not (region.rows & ~accused).any() and self._refuted(region, odds):
                    guilty |= region.rows & (odds < 0)
            if (guilty := self._bounded(guilty, odds)).any():
                break
        return guilty

    def hedge(self) -> Array:
        """Trust in all rows, lowered for labels that were probably flipped at random."""
        noise, counts = self._noise, self._sample.counts
        surprises = noise.surprises()
        if noise.gain < 3 or surprises < 0.04:
            return np.ones(len(counts))
        trusted = counts * noise.genuine
        harm = float(trusted @ self._ordinary.losses / (trusted @ noise.pilot.losses + 1e-300)) - 1
        # Clean tables reach each of these marks, but hardly ever all three.
        if harm > (0.2 if noise.gain > 25 else 0.5) and surprises > 0.06 and noise.unevenness() < 3:
            return np.asarray(_LEAST_TRUST + (1 - _LEAST_TRUST) * noise.genuine)
        return hedged(1 - noise.genuine, self._ordinary, min(_PREMIUM, harm / 10), self._prior)

    def _fit(self, rows: Mask) -> Pilot:
        return self._sample.fit(rows, self._prior, self._plain.w)

    def _bounded(self, guilty: Mask, odds: Array) -> Mask:
        guilty = with_witnesses(guilty, self._labels, self._sample.counts)
        return self._lineup.within_budget(guilty, -odds)

    def _ruled_out(self) -> Mask:
        """Odd rows whose labels are all but impossible, given the other rows."""
        sample, odds = self._sample, own_odds(self._plain)
        accused = self._bounded(self._lineup.odd & (odds < _UNLIKELY), odds)
        if not accused.any() or quantile(odds, sample.counts * accused, 0.5) < _IMPOSSIBLE:
            return accused
        harm = Stakes.of(accused, self._ordinary, self._fit(~accused)).harm
        return accused & (sample.weight(accused) > 0.015 * sample.size and harm > 0.25)

    @functools.cached_property
    def _regions(self) -> list[_Region]:
        """Sets of rows that are chosen without their labels, yet are nearly all wrong."""
        lineup, sample = self._lineup, self._sample
        nominees = lineup.nominees(self._ordinary)
        suspects = lineup.joined([lineup.odd, nominees])
        core = self._fit(~lineup.joined([suspects, lineup.top(self._fit(~suspects).losses, 0.5)]))
        wrong = own_odds(core) < 0

        toward_nominees = lineup.points @ ((sample.counts * nominees) @ lineup.points)
        ends = [self._wrong_end(ranking, wrong) for ranking in (*lineup.rankings, toward_nominees)]
        for pilot in (self._noise.pilot, self._plain, core):
            misfit = own_odds(pilot) < 0
            ends += [self._wrong_end(odds, misfit) for odds in class_odds(pilot).T]
        clumps = [
            _Region(clump.rows, np.inf, is_clump=True)
            for clump in lineup.clumps
            if not clump.natural and sample.mean(wrong, clump.rows) > _PURITY
        ]
        found = [region for region in clumps + ends if region.evidence > _EVIDENCE]
        return sorted(found, key=lambda region: -region.evidence)

    def _wrong_end(self, ranking: Array, wrong: Mask) -> _Region:
        """The top of a ranking that is most surely all wrong."""
        rows = np.flatnonzero(self._lineup.top(ranking, 1.15))
        if not len(rows):
            return _Region(~self._lineup.everyone, 0.0)
        rows = rows[np.argsort(-ranking[rows])]
        # Against a coin, the worst that genuine labels can do.
        ratios = np.log(np.where(wrong[rows], _POISON_WRONG, 1 - _POISON_WRONG) / 0.5)
        evidence = np.cumsum(self._sample.counts[rows] * ratios)
        evidence[:-1][np.diff(ranking[rows]) == 0] = -np.inf  # Ties stay together.
        end = ranking >= ranking[rows[np.argmax(evidence)]]
        return _Region(end, float(evidence.max()) * (self._sample.mean(wrong, end) > _PURITY))

    def _refuted(self, region: _Region, odds: Array) -> bool:
        sample, rows = self._sample, region.rows
        if sample.weight(rows) < _FEWEST_ROWS or sample.mean(odds < 0, rows) <= 0.75:
            return False
        # Any row of a rare class is "wrong"; it is refuted only if it is less likely than most.
        frequencies = np.bincount(self._labels, sample.counts * ~rows) / sample.weight(~rows)
        usual = scipy.special.logit(frequencies.clip(1e-9, 0.5))[self._labels]
        return region.is_clump or quantile(odds - usual, sample.counts * rows, 0.5) < 0
