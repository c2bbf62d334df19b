"""The protocol of the outer loop, and what goes in and out of it."""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Protocol, cast, runtime_checkable

import attrs
import numpy as np

from rsco_core._components import Component, Net, Projector, RobustMeanEstimator, StepSchedule
from rsco_core._errors import PluginError
from rsco_core._problem import Problem
from rsco_core._result import Guarantee, Step
from rsco_core._types import Array, Facts, Slot


@attrs.frozen
class Default:
    """A slot that a method uses, what fills it unless the user does, and why.

    `component` is an instance, a registered name, or None to leave the slot empty.
    """

    slot: Slot
    component: Component | str | None
    reason: str


@attrs.frozen(eq=False)
class Plan:
    """All that a method needs for one run. The solver makes it.

    Attributes:
        problem: Already smoothed, if there is a smoother.
        facts: The numbers of the run.
        start: A point of the domain.
        rng: The only source of randomness.
        report: To be called after each step; it feeds the history and the callback.
    """

    problem: Problem
    facts: Facts
    start: Array
    rng: np.random.Generator
    report: Callable[[Step], None]
    _parts: Mapping[Slot, Component]

    @property
    def estimator(self) -> RobustMeanEstimator:
        return cast(RobustMeanEstimator, self._part("estimator"))

    @property
    def projector(self) -> Projector:
        return cast(Projector, self._part("projector"))

    @property
    def net(self) -> Net:
        return cast(Net, self._part("net"))

    @property
    def schedule(self) -> StepSchedule:
        return cast(StepSchedule, self._part("schedule"))

    def _part(self, slot: Slot) -> Component:
        if slot not in self._parts:
            raise PluginError(f"The method uses a {slot}, but its defaults() do not name one.")
        return self._parts[slot]


@attrs.frozen(eq=False)
class Outcome:
    """What a method found.

    Attributes:
        caveats: What happened in this run that voids the method's theorem.
        advice: Added to the warning if the run did not converge.
        warnings: Each is issued as a `DataWarning`, and is a remark too.
        remarks: Caveats of this run that leave the theorem and its statement standing.
    """

    w: Array
    weights: Array
    converged: bool
    caveats: tuple[str, ...] = ()
    advice: str = ""
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


@runtime_checkable
class Method(Component, Protocol):
    """The outer loop. `known` holds the names of the facts that are assumed or provided."""

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        """One entry for each slot that the method uses; the builder refuses the others."""

    def guarantee(self, known: Set[str], /) -> Guarantee:
        """The theorem that applies if every requirement is met."""

    def run(self, plan: Plan, /) -> Outcome: ...
