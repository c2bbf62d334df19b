"""Screens the rows of a dense sample, round by round."""

import math

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._learners import losses
from rsco_plugins._screen.appeal import lost_levels, unseen_directions
from rsco_plugins._screen.classification import ClassificationTrial
from rsco_plugins._screen.lineup import Lineup, Nominate
from rsco_plugins._screen.regression import RegressionTrial
from rsco_plugins._screen.residuals import PSEUDO_COUNT, least_count
from rsco_plugins._screen.sample import Sample, Units
from rsco_plugins._statistics import as_counts

_ROUNDING = 1e-9
_PLAIN = Units(np.zeros(1), np.ones(1))


@attrs.frozen(eq=False)
class Finding:
    """Trust in each row of the sample, and models in the user's units.

    Attributes:
        trusted: Fitted under `trust`.
        ordinary: Fitted to all rows.
        probe: A model that predicts zero, except for rows of a kind that the sample lacks.
        loss: That of both fits.
    """

    trust: Array
    trusted: Array
    ordinary: Array
    probe: Array
    loss: losses.SmoothLoss


@attrs.frozen(eq=False)
class Screen:
    """A job for `Rows.on_sample`. It holds all but the features of the sampled rows."""

    targets: Array
    weights: Array
    loss: losses.SmoothLoss
    alpha: float
    intercept: bool
    epsilon: float
    rounds: int
    nominate: Nominate

    def __call__(self, block: Block) -> Finding:
        # Merging equal rows makes a weight and a repetition the same, and order irrelevant.
        table = np.ascontiguousarray(np.hstack([dense(block), self.targets]) + 0.0)
        keys = table.view(np.dtype((np.void, table.strides[0]))).ravel()
        _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
        features, targets = np.hsplit(table[first], [block.shape[1]])
        counts = np.bincount(merged, as_counts(self.weights)).astype(np.float64)

        units = Units.of(features, counts)
        loss, target_units = self._pilot_loss(), _PLAIN
        if isinstance(loss, losses.Squared):
            target_units = Units.of(targets, counts)
        standardized = matrix = units.standardized(features)
        # The penalty of an absolute loss is in other units than that of its squared stand-in.
        of_absolute = isinstance(self.loss, losses.RoundedKink) and not self.loss.of_margin
        with np.errstate(over="ignore", under="ignore"):
            ridge = (self.alpha * (not of_absolute) / units.scale / units.scale).clip(max=1e100)
        if self.intercept:
            matrix, ridge = np.column_stack([matrix, np.ones(len(matrix))]), np.append(ridge, 0)
        else:
            units, target_units = (
                attrs.evolve(u, center=0 * u.center) for u in (units, target_units)
            )
            matrix = units.standardized(features)
        targets = target_units.standardized(targets)
        noise = _ROUNDING
        if isinstance(loss, losses.Poisson):
            noise = math.sqrt(least_count(targets))
            targets = targets + PSEUDO_COUNT * noise**2
        sample = Sample(standardized, matrix, self.intercept, targets, counts, loss, ridge, noise)

        def fitted(trust: Array) -> Array:
            return units.restored(
                sample.fit(trust, 1e-3 * sample.variances(trust > 0)).w, target_units
            )

        trust, unseen = self._trust(sample), unseen_directions(sample.matrix)
        # One direction in general position stands for them all.
        probe = units.restored(unseen @ np.sqrt(np.arange(2, unseen.shape[1] + 2))[:, None], _PLAIN)
        trusted = fitted(trust)
        ordinary = trusted if trust.min() == 1 else fitted(np.ones(len(trust)))
        return Finding(trust[merged], trusted, ordinary, probe, loss)

    def _pilot_loss(self) -> losses.SmoothLoss:
        """A likelihood, whose residuals have a known size."""
        if losses.is_of_labels(self.loss):
            return losses.Logistic() if self.targets.shape[1] == 1 else losses.Softmax()
        return self.loss if isinstance(self.loss, losses.Poisson) else losses.Squared()

    def _trust(self, sample: Sample) -> Array:
        of_labels = losses.is_of_labels(self.loss)
        trust, total = np.ones(len(sample.counts)), self.epsilon * sample.size
        for _ in range(self.rounds):
            kept = trust > 0
            spent = sample.weight(~kept)
            # Some of the dropped rows may have been genuine, so there is always a budget left.
            budget = max(total - 0.9 * spent, min(0.1 * total, 1.4 * total - spent))
            if budget <= 0:
                break
            lineup = Lineup(sample.only(kept), budget, spent > 0.1 * total, self.nominate)
            trial = ClassificationTrial(lineup) if of_labels else RegressionTrial(lineup)
            guilty = trial.verdict()
            if guilty.any():
                trust[np.flatnonzero(kept)[guilty]] = 0
                continue
            # A bounded slope is a hedge already, and lower weights would move a quantile.
            if spent < total and (of_labels or self.loss == sample.loss):
                trust[kept] = trial.hedge()
            break
        if not trust.all():
            trust[lost_levels(sample, trust > 0)] = 1
        return trust
