"""Stand-ins that check what a component returns, so that a fault is blamed on its author."""

import math
from collections.abc import Callable
from typing import cast

import attrs
import numpy as np

from rsco_core._components import (
    MeanEstimate,
    Net,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
)
from rsco_core._contract import Contract
from rsco_core._errors import PluginError
from rsco_core._part import Part
from rsco_core._problem import Gradients
from rsco_core._types import Array, Facts, Perturbation


def checked_array(author: object, what: str, value: object, shape: tuple[int, ...]) -> Array:
    if not isinstance(value, np.ndarray) or value.shape != shape:
        found = f"shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__
        raise PluginError(
            f"The {author} returned {what} of {found}, not an array of shape {shape}."
        )
    if not np.isfinite(value).all():
        raise PluginError(f"The {author} returned {what} with NaN or infinity.")
    return value.astype(np.float64, copy=False)


def checked_weights(author: object, value: object, n_samples: int) -> Array:
    weights = checked_array(author, "weights", value, (n_samples,))
    if weights.min() < 0 or weights.max() > 1 + 1e-9:
        raise PluginError(f"The {author} returned weights outside [0, 1].")
    return weights


@attrs.frozen
class Guard:
    """Has the method of every slot; only that of the part's own slot is ever called."""

    part: Part

    @property
    def contract(self) -> Contract:
        return self.part.component.contract

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        found = cast(RobustMeanEstimator, self.part.component).estimate(gradients, facts, rng)
        if not isinstance(found, MeanEstimate):
            raise PluginError(f"The {self.part} returned {type(found).__name__}, not MeanEstimate.")
        n, d = gradients.shape
        return MeanEstimate(
            checked_array(self.part, "a mean", found.mean, (d,)),
            checked_weights(self.part, found.weights, n),
        )

    def project(self, w: Array, /) -> Array:
        point = cast(Projector, self.part.component).project(w)
        return checked_array(self.part, "a point", point, w.shape)

    def cover(self, domain: Projector, facts: Facts, /) -> Callable[[Array], Array]:
        nearest = cast(Net, self.part.component).cover(domain, facts)
        return lambda w: checked_array(self.part, "a point", nearest(w), w.shape)

    def perturbation(self, facts: Facts, /) -> Perturbation:
        draw = cast(Smoother, self.part.component).perturbation(facts)
        author, dim = str(self.part), int(facts["dim"])
        return lambda count, rng: checked_array(author, "offsets", draw(count, rng), (count, dim))

    def step_size(self, step: int, facts: Facts, /) -> float:
        size = cast(StepSchedule, self.part.component).step_size(step, facts)
        if np.ndim(size) != 0 or not 0 <= size < math.inf:
            raise PluginError(f"The {self.part} returned the step size {size!r}.")
        return float(size)
