"""Judges the sources again for as long as the fit, or what is usual, still changes."""

import math

import numpy as np
import scipy

from rsco_core import Array, Projector
from rsco_plugins._statistics import quantile
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import bounded, has_labels
from rsco_plugins.screening.sources import _errors
from rsco_plugins.screening.sources._cells import SourceCells
from rsco_plugins.screening.sources._held_out import HeldOut
from rsco_plugins.screening.sources._honest import log_odds
from rsco_plugins.screening.sources._panel import Panel
from rsco_plugins.screening.sources._slopes import of_slopes
from rsco_plugins.screening.sources._start import first_trust
from rsco_plugins.screening.sources._usual import UsualRows

_ROUNDS = 3
# In Gaussian units, an effect that makes a source's fault plain.
_PLAIN = 4.0
# Below this chance of being honest a source has no trust, and above the second it has all.
_HOPELESS, _SOUND = 0.3, 0.7
DOUBTFUL_ODDS = math.log(1 / _SOUND - 1)
# A fit has moved if that adds so many standard deviations to a usual source's χ².
_MOVED = 0.1
# The noise has changed if it falls by this share.
_QUIETER = 0.05


class Judge:
    """It has a first verdict before any row is screened.

    Attributes:
        trust: In each source.
        odds: The log odds of its being bad.
    """

    def __init__(
        self,
        panel: Panel,
        domain: Projector,
        start: Array,
        epsilon: float,
        rng: np.random.Generator,
    ) -> None:
        self._panel, self._epsilon = panel, epsilon
        self.held = held = HeldOut(panel, domain, start, rng)
        self._cells = SourceCells.of(panel, held, epsilon)
        self._residuals = None
        if not has_labels(panel.table):
            is_difference = Residuals.of(held.table, held.weights, 0).is_difference
            self._residuals = Residuals(is_difference, step=0, has_hurdle=False)
        # A source that is too large to be bad must not outvote all the others.
        self._votes = panel.shares.clip(max=epsilon) * panel.can_be_judged
        self._usual_size = quantile(panel.counts, self._votes, 0.5)
        self.trust, self._belief, self._is_unexplained = np.ones((3, len(panel)))

        rows = first_trust(held, self._cells, epsilon)
        held.w = held.fit(rows)
        self._judge(rows)
        for _ in range(_ROUNDS - 1):
            is_far = self._errors.is_gross | (self._cells is not None and self._cells.is_far)
            if not self.review((~is_far).astype(np.float64)):
                break

    def review(self, rows: Array) -> bool:
        """Judges again, if the fit to these rows of the trusted sources calls for it."""
        held, errors, usual = self.held, self._errors, self._usual_rows()
        rows = rows * self._belief[held.sources]
        before, held.w, weights = held.w, held.fit(rows), rows * held.weights
        if not weights.any():
            return False
        moves = bounded(held.table.predictions(held.w) - held.table.predictions(before))
        moves = moves - np.average(moves, axis=0, weights=weights)  # The law has its own centre.
        moved = np.average(np.square(moves), axis=0, weights=weights).mean() * errors.information
        noise = usual.mean(self._squares)
        is_still = moved * self._usual_size < _MOVED * math.sqrt(2 * len(before))
        if is_still and noise >= (1 - _QUIETER) * self._noise:
            held.w = before
            return False
        self._judge(rows)
        return True

    def _judge(self, rows: Array) -> None:
        panel, cells, usual = self._panel, self._cells, self._usual_rows()
        z = self.held.predictions(rows)
        doubts = np.zeros((2, len(panel))) if cells is None else cells.doubts
        if self._residuals is None:
            errors = _errors.of_labels(panel, usual, z, doubts)
        else:
            errors = _errors.of_targets(panel, usual, z[0], doubts, self._residuals, self._epsilon)
        effects = [*errors.effects]
        if cells is not None:
            effects += of_slopes(panel, cells, errors, self._votes, self._is_unexplained)
        self.odds, scores = log_odds(effects, self._votes, panel, self._epsilon)
        self._is_unexplained = 1.0 * (np.abs(scores[: len(errors.effects)]).max(axis=0) < _PLAIN)
        self._errors, self._squares = errors, np.square(errors.pulls).sum(axis=0)
        self._noise = usual.mean(self._squares)
        self.trust = self._within(min(ROOM * self._epsilon, (self._epsilon + 0.5) / 2))
        # A source that ε leaves no room to drop must still not be the others' yardstick.
        self._belief = np.minimum(self.trust, self._within(0.5))

    def _usual_rows(self) -> UsualRows:
        held, can_be_judged = self.held, self._panel.can_be_judged
        weights = held.weights * (can_be_judged & (self._belief >= 1 / 2))[held.sources]
        return UsualRows(self._panel, held.rows, weights if weights.any() else held.weights)

    def _within(self, room: float) -> Array:
        """The likeliest to be bad lose their trust first."""
        odds, shares = self.odds, self._panel.shares
        doubts = ((_SOUND - scipy.special.expit(-odds)) / (_SOUND - _HOPELESS)).clip(0, 1)
        trust, doubted = np.ones(len(odds)), np.flatnonzero(doubts)
        for source in doubted[np.argsort(-odds[doubted], kind="stable")].tolist():
            if (lost := shares[source] * doubts[source]) <= room + 1e-9:
                trust[source], room = 1 - doubts[source], room - lost
        return trust
