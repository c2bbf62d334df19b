"""Protocols for the parts that a method is assembled from.

Each has a `contract`. A class variable satisfies it, and so does a property.
"""

import math
from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar, runtime_checkable

import attrs
import numpy as np

from rsco_core._contract import Contract
from rsco_core._problem import Gradients, Problem, Survey
from rsco_core._types import Array, Facts, PartKind, Perturbation, Proximal

_State = TypeVar("_State")


@attrs.frozen(eq=False)
class MeanEstimate:
    """A mean of shape (d,), and for each of the n rows the share of it that was kept, in [0, 1]."""

    mean: Array
    weights: Array


@runtime_checkable
class Component(Protocol):
    """What all components have."""

    @property
    def contract(self) -> Contract:
        """What the component requires and provides."""


@runtime_checkable
class Composite(Component, Protocol):
    """A component with others inside it, which provides `"lists_parts"`.

    The builder checks each of them, and `explain()` names it.
    """

    def parts(self) -> Iterable[tuple[PartKind, Component]]:
        """Each with its kind, which is the name of its method of `Registrar`."""


@runtime_checkable
class RobustMeanEstimator(Component, Protocol):
    """Estimates the mean of n vectors when an ε fraction of them is an adversary's."""

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        """ε is `facts["epsilon"]`, a fraction of the total sample weight."""


@runtime_checkable
class Projector(Component, Protocol):
    """A closed convex domain. A bounded one provides `"diameter"`."""

    def project(self, w: Array, /) -> Array:
        """The point of the domain that is nearest to w."""


@runtime_checkable
class Net(Component, Protocol):
    """The points at which gradients are estimated."""

    def cover(self, domain: Projector, facts: Facts, /) -> Callable[[Array], Array]:
        """A map from each point of the domain to a net point within `facts["net_radius"]`."""


@runtime_checkable
class Smoother(Component, Protocol):
    """Smooths the risk by evaluating each sample at its own random offset."""

    def perturbation(self, facts: Facts, /) -> Perturbation:
        """The distribution of the offsets. It may be sent to workers, so it holds no `facts`."""


@runtime_checkable
class StepSchedule(Component, Protocol):
    """The step sizes of a descent."""

    def step_size(self, step: int, facts: Facts, /) -> float:
        """ηₜ for t = `step`, which runs from 1 to `facts["iterations"]`."""


@runtime_checkable
class Penalty(Component, Protocol):
    """A convex function of w that is added to the risk. No row has a say in it."""

    def value(self, w: Array, /) -> float: ...

    def proximal(self, w: Array, step: float, /) -> Array:
        """The u that minimizes step · value(u) + ‖u − w‖²/2."""


@attrs.frozen(eq=False)
class Change:
    """The change of variables w = start + matrix @ v, with the problem and the domain in v.

    `diameter` is a bound on the domain's in v, if one is known beyond what the matrix implies.
    """

    matrix: Array
    problem: Problem
    proximal: Proximal
    diameter: float = attrs.field(default=math.inf, kw_only=True)


@runtime_checkable
class Preconditioner(Component, Protocol):
    """Chooses the variables in which a method works.

    It provides `"carries_penalty"` if its `Change.proximal` heeds the step, and so a penalty.
    """

    def change(self, problem: Problem, proximal: Proximal, survey: Survey, /) -> Change:
        """An invertible change that has v = 0 at `survey.start`."""


@runtime_checkable
class WarmEstimator(RobustMeanEstimator, Protocol[_State]):
    """An estimator that remembers its last call in a run. It provides `"warm_start"`."""

    def resume(
        self, state: _State | None, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> tuple[MeanEstimate, _State]:
        """Called in place of `estimate`. The state is None at first, and when the shape changes."""


@runtime_checkable
class AdaptiveSchedule(StepSchedule, Protocol[_State]):
    """A schedule that sees the descent. It requires `"feedback"`, which a method provides."""

    def adapt(
        self, state: _State | None, w: Array, gradient: Array, facts: Facts, /
    ) -> tuple[float, _State]:
        """The size of the step from w, in place of `step_size`. The state is None at first."""
