"""Algorithm 2: iterative filtering."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate, Provision, Requirement
from rsco_plugins._filter.pruning import kept_share
from rsco_plugins._filter.rounds import LARGEST_EPSILON, filtered
from rsco_plugins.estimators._mean import plain_mean


@attrs.frozen
class Filtering:
    """Shrinks the ε tail along the widest direction, until 2ε of the mass is gone."""

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement(
                "epsilon",
                "state the corrupted fraction with .assume(epsilon=...)",
                below=LARGEST_EPSILON,
            )
        ],
        provides=[Provision("bounded_error"), Provision("stability")],
    )

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        if facts["epsilon"] == 0:
            return plain_mean(gradients)
        mass = filtered(gradients, facts["epsilon"], rng)
        return MeanEstimate(gradients.weighted_sum(mass / mass.sum()), kept_share(mass, gradients))
