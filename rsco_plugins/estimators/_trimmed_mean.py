"""The coordinate-wise trimmed mean, a baseline."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate, Requirement
from rsco_plugins._filter.columns import local_column_batches


@attrs.frozen
class TrimmedMean:
    """Drops ε from both ends of each coordinate. Its error grows with √d."""

    contract: ClassVar[Contract] = Contract(requires=[Requirement("epsilon")])

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        weight = gradients.sample_weight
        # The slack keeps rounding from leaving a sliver of a huge row.
        cut = facts["epsilon"] * weight.sum() * (1 + 1e-12)
        means, total_kept = [], np.zeros(len(weight))
        for columns in local_column_batches(gradients):
            order = np.argsort(columns, axis=0)
            ends = np.cumsum(weight[order], axis=0)
            inside = np.diff(ends.clip(cut, weight.sum() - cut), axis=0, prepend=cut)
            kept = np.empty_like(inside)
            np.put_along_axis(kept, order, inside, axis=0)
            means.append(np.sum(kept / kept.sum(axis=0) * columns, axis=0))
            total_kept += kept.sum(axis=1)
        shares = total_kept / gradients.shape[1] / np.where(weight > 0, weight, np.inf)
        return MeanEstimate(np.concatenate(means), shares.clip(0, 1))
