"""The geometric median, a baseline."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate
from rsco_plugins._statistics import quantile
from rsco_plugins.estimators._coordinate_median import median

_MOST_STEPS = 500
_TOLERANCE = 1e-9


@attrs.frozen
class GeometricMedian:
    """The point of least total distance. Its error grows like ε√d. It builds the n × d array."""

    contract: ClassVar[Contract] = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        vectors, weight = gradients.to_array(), gradients.sample_weight
        center = median(vectors, weight)
        offsets = vectors - center
        sizes = np.abs(offsets).max(axis=1)
        unit = quantile(sizes, weight, 0.5)
        if unit == 0:
            return MeanEstimate(center, np.sign(weight))
        # Only the direction of a very far row matters, and its square would overflow.
        offsets /= np.maximum(sizes / 1e100, unit)[:, None]

        point = np.zeros_like(center)
        for _ in range(_MOST_STEPS):  # Weiszfeld's iteration
            pulls = weight / np.maximum(np.linalg.norm(offsets - point, axis=1), _TOLERANCE**0.5)
            previous, point = point, pulls @ offsets / pulls.sum()
            if np.linalg.norm(point - previous) < _TOLERANCE:
                break
        return MeanEstimate(center + unit * point, np.sign(weight))
