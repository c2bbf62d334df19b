"""A classifier with a floor under each class's probability, for labels flipped at random."""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._learners.losses import labels_of, log_softmax
from rsco_plugins._screen.sample import Pilot

_MOST_STEPS = 25
_FLOOR_STEPS = 5
_SETTLED = 0.02  # nats


def class_odds(pilot: Pilot) -> Array:
    """The log odds of each class against all others."""
    z = pilot.predictions
    if z.shape[1] == 1:
        return np.hstack([-z, z])
    logs = log_softmax(z)
    best = logs.argmax(axis=1)[:, None] == np.arange(z.shape[1])
    rest = scipy.special.logsumexp(np.where(best, -np.inf, logs), axis=1, keepdims=True)
    return np.asarray(logs - np.where(best, rest, np.log1p(-np.exp(np.where(best, -1, logs)))))


def own_odds(pilot: Pilot) -> Array:
    labels = labels_of(pilot.sample.targets)
    return np.asarray(class_odds(pilot)[np.arange(len(labels)), labels])


@attrs.frozen(eq=False)
class LabelNoise:
    """P(label k | x) = (1 − Σ floors) pₖ(x) + floorsₖ.

    Attributes:
        genuine: For each row, the probability that its label comes from p.
        gain: In log likelihood, over the fit without floors.
    """

    pilot: Pilot
    floors: Array
    genuine: Array
    gain: float

    @staticmethod
    def fitted(ordinary: Pilot, prior: Array, budget: float) -> "LabelNoise":
        """By expectation maximization, from a sharpened ordinary fit."""
        sample, labels = ordinary.sample, labels_of(ordinary.sample.targets)
        classes, counts = max(sample.targets.shape[1], 2), sample.counts
        most = min(2 * budget / sample.size, 0.8)
        floors = np.full(classes, most / 2 / classes)
        pilot, gain = attrs.evolve(ordinary, w=2 * ordinary.w), -np.inf
        for step in range(_MOST_STEPS):
            own = np.exp(-pilot.losses)
            for _ in range(_FLOOR_STEPS):
                flipped = floors[labels] / ((1 - floors.sum()) * own + floors[labels])
                floors = (np.bincount(labels, counts * flipped, classes) / sample.size).clip(1e-12)
                floors *= min(1, most / floors.sum())
            likelihoods = (1 - floors.sum()) * own + floors[labels]
            genuine = (1 - floors.sum()) * own / likelihoods
            previous, gain = gain, float(counts @ (np.log(likelihoods) + ordinary.losses))
            if abs(gain - previous) < _SETTLED or (step > 3 and gain + 10 * (gain - previous) < 2):
                break
            pilot = sample.fit(genuine, prior, pilot.w, steps=1)
        return LabelNoise(pilot, floors, genuine, gain)

    def surprises(self) -> float:
        """The share of wrong labels among the rows of which the model is sure."""
        odds = own_odds(self.pilot)
        sure = np.abs(odds) > 3
        return self.pilot.sample.mean(odds < 0, sure) if sure.any() else 0.0

    def unevenness(self) -> float:
        """In standard deviations, how much the flips of some class depend on the features.

        Random flips do not. If they do, they are a population that a linear model misses.
        """
        sample, worst = self.pilot.sample, 0.0
        labels = labels_of(sample.targets)
        for label, odds in enumerate(class_odds(self.pilot).T):
            rows = odds > 2
            if sample.weight(rows) < 20:
                continue
            counts, wrong = sample.counts[rows], labels[rows] != label
            expected = self.floors.sum() - self.floors[label] + scipy.special.expit(-odds[rows])
            errors = wrong - expected
            errors -= np.average(errors, weights=counts)
            features = sample.features[rows].clip(-5, 5)
            features = features - np.average(features, axis=0, weights=counts)
            roots = np.sqrt(counts)
            solution, _, rank, _ = np.linalg.lstsq(features * roots[:, None], errors * roots, 1e-8)
            variance = np.average(errors**2, weights=counts)
            if rank and variance > 0:
                statistic = counts @ (features @ solution) ** 2 / variance
                worst = max(worst, float((statistic - rank) / np.sqrt(2 * rank)))
        return worst
