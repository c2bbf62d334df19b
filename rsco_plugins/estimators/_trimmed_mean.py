"""The coordinate-wise trimmed mean, a baseline."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate, Requirement


@attrs.frozen
class TrimmedMean:
    """Drops ε from both ends of each coordinate. Its error grows with √d. It builds the array."""

    contract: ClassVar[Contract] = Contract(requires=[Requirement("epsilon")])

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        vectors, weight = gradients.to_array(), gradients.sample_weight
        order = np.argsort(vectors, axis=0)
        ends = np.cumsum(weight[order], axis=0)
        # The slack keeps rounding from leaving a sliver of a huge row.
        cut = facts["epsilon"] * weight.sum() * (1 + 1e-12)
        inside = np.diff(ends.clip(cut, weight.sum() - cut), axis=0, prepend=cut)
        kept = np.empty_like(inside)
        np.put_along_axis(kept, order, inside, axis=0)
        shares = kept.mean(axis=1) / np.where(weight > 0, weight, np.inf)
        return MeanEstimate(np.sum(kept / kept.sum(axis=0) * vectors, axis=0), shares.clip(0, 1))
