"""Expectation-maximization of a confusion matrix, and of the scores that it is fitted to."""

from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array, Sample
from rsco_plugins.screening._labels.confusion import Confusion, NoiseForm
from rsco_plugins.screening._labels.evidence import CLEARLY
from rsco_plugins.screening._labels.predictor import ClassFitter, ClassPredictor
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._labels.scored import NoisyLabels

# The predictor is fitted again while the likelihood gains so many nats.
_SETTLED = 0.5
# Noise under this share of what ε allows was not held back by it.
_CLEAR_OF_THE_LIMIT = 0.9


@attrs.frozen(eq=False)
class NoiseFit:
    """A state of the EM. `free` has a rate for every pair of classes."""

    confusion: Confusion
    free: Confusion
    scores: Array
    predictor: ClassPredictor

    @property
    def is_hinted(self) -> bool:
        """Whether some noise fits better than by chance, even if too little to pay for it."""
        count = len(self.free.matrix)
        by_chance = count * (count - 1) / 4  # In nats, for rates that cannot be negative.
        return (
            self.confusion.is_noisy or self.free.likelihood > self.confusion.likelihood + by_chance
        )


class NoiseFitter:
    """Fits the predictor to the `allowed` rows, and the confusion to the `fair` ones among them.

    `first` is by the plainest predictor alone, begun on the rows of `start`.
    """

    def __init__(
        self,
        sample: Sample,
        rows: LabelRows,
        form: NoiseForm,
        iterations: int,
        allowed: Array,
        fair: Array,
        start: Array,
    ) -> None:
        self._rows, self._iterations, self._allowed = rows, iterations, allowed
        most = rows.spare(allowed) / sample.total
        self._labels = NoisyLabels(rows.labels, fair * rows.evidence, most, form)
        self.first = self._settled(rows.left_out, allowed * start)

    def best(self, proposals: Sequence[Array], may_curve: bool) -> NoiseFit:
        rows, allowed, found = self._rows, self._allowed, [self.first]
        if self.first.is_hinted and proposals:
            # A fit that learnt wrong labels can stay with them, so a proposal is a second start.
            starts = [np.minimum(allowed, each) for each in proposals]
            scores = [each for each, _ in rows.left_out.of_each(starts)]
            own, *nats = (m.likelihood for m in self._labels.uniform([self.first.scores, *scores]))
            if max(nats) > own:
                found.append(self._settled(rows.left_out, starts[np.argmax(nats)]))
        best = _likeliest(found)
        if may_curve and best.confusion.is_noisy:
            return self._curved(best) or best
        return best

    def plainly_wrong(self, found: NoiseFit) -> float:
        """The share of wrong labels if ε is no limit, and if they plainly exceed it; else 0."""
        if not found.confusion.is_noisy:
            return 0.0
        labels, weights = self._rows.labels, self._labels.weights
        of_classes = weights @ found.free.classes(found.scores) / weights.sum()
        if (
            of_classes @ (1 - found.free.matrix.diagonal())
            < _CLEAR_OF_THE_LIMIT * self._labels.most
        ):
            return 0.0
        unbound = attrs.evolve(self._labels, most=0.5).best(found.scores)[0]
        right = unbound.chances(found.scores, labels)[0]
        is_plain = unbound.likelihood > found.confusion.likelihood + CLEARLY
        return is_plain * float(weights @ (1 - right) / self._rows.evidence.sum())

    def _curved(self, straight: NoiseFit) -> NoiseFit | None:
        """With curvature terms, if those are clearly better."""
        rows, allowed, confusion = self._rows, self._allowed, straight.confusion
        if not (left_out := rows.curved):
            return None
        right = confusion.chances(straight.scores, rows.labels)[0]
        found = self._settled(left_out, allowed * right)
        if found.confusion.likelihood > confusion.likelihood:
            # There is some curve, and the rows that show it best may have been distrusted.
            found = _likeliest([found, self._settled(left_out, allowed)])
        # A floor of noise is a curve too, so here the wrong labels' penalty is paid back.
        is_better = found.confusion.likelihood > confusion.likelihood + confusion.penalty + CLEARLY
        return found if is_better else None

    def _settled(self, left_out: ClassFitter, trust: Array) -> NoiseFit:
        """Each pair has its own rate until the end, or none is found."""
        found: list[NoiseFit] = []
        for _ in range(self._iterations):
            scores, predictor = left_out(trust)
            found.append(last := NoiseFit(*self._labels.best(scores), scores, predictor))
            if len(found) == 1:
                is_rising = last.is_hinted
            else:
                gain = last.confusion.likelihood - found[-2].confusion.likelihood
                is_rising = last.confusion.is_noisy and gain > _SETTLED
            if not is_rising:
                break
            trust = self._allowed * last.free.chances(scores, self._rows.labels)[0]
        return _likeliest(found)


def _likeliest(found: Sequence[NoiseFit]) -> NoiseFit:
    return max(found, key=lambda each: each.confusion.likelihood)
