"""Stand-ins that check what a component returns, so that a fault is blamed on its author."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import attrs
import numpy as np

from rsco_core._components import (
    AdaptiveSchedule,
    Change,
    MeanEstimate,
    Net,
    Penalty,
    Preconditioner,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
    WarmEstimator,
)
from rsco_core._contract import Contract
from rsco_core._errors import PluginError
from rsco_core._part import Part
from rsco_core._problem import Gradients, Problem, Survey
from rsco_core._types import Array, Facts, Perturbation, Proximal

_T = TypeVar("_T")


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


@attrs.define(eq=False)
class Guard:
    """Has the methods of every slot, and holds the part's state for one run."""

    part: Part
    _state: object = None
    _shape: tuple[int, int] | None = None

    @property
    def contract(self) -> Contract:
        return self.part.component.contract

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        if self.part.run_state:
            state = self._state if gradients.shape == self._shape else None
            warm = cast(WarmEstimator[object], self.part.component)
            found = self._keeping_state(warm.resume(state, gradients, facts, rng))
            self._shape = gradients.shape
        else:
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
        return self._checked_size(cast(StepSchedule, self.part.component).step_size(step, facts))

    def step_size_at(self, step: int, w: Array, gradient: Array, facts: Facts, /) -> float:
        if not self.part.run_state:
            return self.step_size(step, facts)
        schedule = cast(AdaptiveSchedule[object], self.part.component)
        returned = schedule.adapt(self._state, w.copy(), gradient.copy(), facts)
        return self._checked_size(self._keeping_state(returned))

    def value(self, w: Array, /) -> float:
        return float(cast(Penalty, self.part.component).value(w))

    def proximal(self, w: Array, step: float, /) -> Array:
        point = cast(Penalty, self.part.component).proximal(w, step)
        return checked_array(self.part, "a point", point, w.shape)

    def change(self, problem: Problem, proximal: Proximal, survey: Survey, /) -> Change:
        found = cast(Preconditioner, self.part.component).change(problem, proximal, survey)
        if not isinstance(found, Change):
            raise PluginError(f"The {self.part} returned {type(found).__name__}, not Change.")
        matrix = checked_array(self.part, "a matrix", found.matrix, (problem.dim, problem.dim))
        if np.linalg.slogdet(matrix)[0] == 0:
            raise PluginError(f"The {self.part} returned a singular matrix.")
        return found

    def _keeping_state(self, returned: tuple[_T, object]) -> _T:
        if not isinstance(returned, tuple) or len(returned) != 2:
            raise PluginError(f"The {self.part} must return a pair: its answer and its state.")
        answer, self._state = returned
        return answer

    def _checked_size(self, size: float) -> float:
        if np.ndim(size) != 0 or not 0 <= size < math.inf:
            raise PluginError(f"The {self.part} returned the step size {size!r}.")
        return float(size)
