"""The baseline that defends nothing."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate


@attrs.frozen
class Mean:
    """The sample mean. One bad row can move it anywhere."""

    contract: ClassVar[Contract] = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        return plain_mean(gradients)


def plain_mean(gradients: Gradients) -> MeanEstimate:
    weight = gradients.sample_weight
    return MeanEstimate(gradients.weighted_sum(weight / weight.sum()), np.sign(weight))
