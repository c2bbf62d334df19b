"""Fits a confusion model to labels, and to scores that have not seen them."""

from collections.abc import Sequence

import attrs

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.confusion import USUAL_NOISE, Confusion, NoiseForm
from rsco_plugins.screening._labels.many_classes import ManyClasses
from rsco_plugins.screening._labels.stack import Stack
from rsco_plugins.screening._labels.two_classes import TwoClasses


@attrs.define(eq=False)
class NoisyLabels:
    """Rows of which a share `most` may be mislabelled."""

    labels: Indices
    weights: Array
    most: float
    form: NoiseForm = USUAL_NOISE
    _noisy: Stack | None = attrs.field(default=None, init=False)

    def uniform(self, scores: Sequence[Array]) -> list[Confusion]:
        """For each set of scores, the model with one rate for all pairs of classes."""
        given = self.labels, self.weights, self.most, self.form
        if scores[0].shape[1] == 2:
            return TwoClasses(scores, *given).uniform()
        return [ManyClasses(each, *given).uniform() for each in scores]

    def best(self, scores: Array) -> tuple[Confusion, Confusion]:
        """The model that pays best for its rates, and the one with a rate for every pair."""
        given = self.labels, self.weights, self.most, self.form
        if scores.shape[1] > 2:
            return ManyClasses(scores, *given).best()
        found = (fitter := TwoClasses([scores], *given)).of_each_kind(self._noisy)
        best, free = fitter.best(found)
        # Models that have found noise are a good start for other scores of the same labels.
        self._noisy = found if best.is_noisy else None
        return best, free
