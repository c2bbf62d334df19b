"""The coordinate-wise median, a baseline."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Gradients, MeanEstimate
from rsco_plugins._filter.columns import local_column_batches
from rsco_plugins._statistics import quantiles


@attrs.frozen
class CoordinateMedian:
    """The median of each coordinate. Its error grows like ε√d."""

    contract: ClassVar[Contract] = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        weight = gradients.sample_weight
        medians = [median(columns, weight) for columns in local_column_batches(gradients)]
        return MeanEstimate(np.concatenate(medians), np.sign(weight))


def median(vectors: Array, weights: Array) -> Array:
    return quantiles(vectors, weights, 0.5) / 2 - quantiles(-vectors, weights, 0.5) / 2
