"""The coordinate-wise median, a baseline."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Gradients, MeanEstimate
from rsco_plugins._statistics import quantiles


@attrs.frozen
class CoordinateMedian:
    """The median of each coordinate. Its error grows like ε√d. It builds the n × d array."""

    contract: ClassVar[Contract] = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        weight = gradients.sample_weight
        return MeanEstimate(median(gradients.to_array(), weight), np.sign(weight))


def median(vectors: Array, weights: Array) -> Array:
    return quantiles(vectors, weights, 0.5) / 2 - quantiles(-vectors, weights, 0.5) / 2
