"""The protocol of the outer loop, and what goes in and out of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Protocol, Self, cast, runtime_checkable

import attrs
import numpy as np

from rsco_core._components import (
    Component,
    Net,
    Penalty,
    Projector,
    RobustMeanEstimator,
    StepSchedule,
)
from rsco_core._errors import DataWarning, PluginError
from rsco_core._loss import Loss
from rsco_core._problem import Problem
from rsco_core._result import Guarantee, Step
from rsco_core._types import Array, Facts, Proximal, Slot


@attrs.frozen
class Default:
    """A slot that a method uses, what fills it unless the user does, and why.

    `component` is an instance, a registered name, or None to leave the slot empty.
    """

    slot: Slot
    component: Component | str | None
    reason: str


_SAME_PROBLEM = attrs.Factory(lambda plan: plan.problem, takes_self=True)


class _Informed(Protocol):
    def step_size_at(self, step: int, w: Array, gradient: Array, facts: Facts, /) -> float: ...


@attrs.frozen(eq=False)
class Plan:
    """All that a method needs for one run. The solver makes it.

    Attributes:
        problem: Already preconditioned and smoothed, if those slots are filled.
        facts: The numbers of the run, for that problem.
        start: A point of the domain.
        rng: The only source of randomness.
        report: To be called after each step; it feeds the history and the callback.
        stated: The numbers that the user gave, which are about `original`.
        unsmoothed: `problem` before smoothing.
        original: The user's own problem.
        restore: From a point of `problem` to the same point of `original`.
    """

    problem: Problem
    facts: Facts
    start: Array
    rng: np.random.Generator
    report: Callable[[Step], None]
    _parts: Mapping[Slot, Component]
    stated: Facts = attrs.field(kw_only=True, factory=dict)
    unsmoothed: Problem = attrs.field(kw_only=True, default=_SAME_PROBLEM)
    original: Problem = attrs.field(kw_only=True, default=_SAME_PROBLEM)
    restore: Callable[[Array], Array] = attrs.field(kw_only=True, default=np.asarray)
    _proximal: Proximal | None = attrs.field(kw_only=True, default=None)
    _revise: Callable[[Facts], "Plan"] | None = attrs.field(kw_only=True, default=None)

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

    @property
    def penalty(self) -> Penalty | None:
        """A function of the points of `original`."""
        return cast(Penalty, self._part("penalty")) if "penalty" in self._parts else None

    def proximal(self, w: Array, step: float, /) -> Array:
        """The u of the domain that minimizes step · penalty(u) + ‖u − w‖²/2."""
        return self._proximal(w, step) if self._proximal else self.projector.project(w)

    def step_size(self, step: int, w: Array, gradient: Array, /) -> float:
        """The schedule's step from w. A method that asks this way provides `"feedback"`."""
        return cast(_Informed, self._part("schedule")).step_size_at(step, w, gradient, self.facts)

    def revised(self, **numbers: float) -> "Plan":
        """The plan that these numbers give, in place of the assumed ones or of the diameter.

        All that components derive is derived again. The domain itself stays as it is.
        """
        if self._revise is None:
            raise PluginError("Only a plan that a solver made can be revised.")
        return self._revise(numbers)

    def _part(self, slot: Slot) -> Component:
        if slot not in self._parts:
            raise PluginError(f"The method uses a {slot}, but its defaults() do not name one.")
        return self._parts[slot]


class WarningText(str):
    """The words of a warning, which still know the instance that is to be issued."""

    warning: DataWarning

    def __new__(cls, warning: str | DataWarning) -> Self:
        text = super().__new__(cls, warning)
        text.warning = warning if isinstance(warning, DataWarning) else DataWarning(warning)
        return text


def _texts(warnings: Iterable[str | DataWarning]) -> tuple[str, ...]:
    return tuple(each if isinstance(each, WarningText) else WarningText(each) for each in warnings)


@attrs.frozen(eq=False)
class Outcome:
    """What a method found.

    Attributes:
        weights: The trust in each row, or a function that computes it if the user asks.
        caveats: What happened in this run that voids the method's theorem.
        advice: Added to the warning if the run did not converge.
        warnings: Give `DataWarning`s or texts; they are read back as texts. Each is issued, and is
            a remark too.
        remarks: Caveats of this run that leave the theorem and its statement standing.
        constants: Numbers that the run revised or measured, for `Result.constants`.
        findings: Arrays that it fitted beside w, for `Result.findings`.
        loss: The loss that was minimized, if the method adapted it; for `Result.loss`.
        review: If the method changed the data, what the changed `ReviewingProblem` has to say.
    """

    w: Array
    weights: Array | Callable[[], Array]
    converged: bool
    caveats: tuple[str, ...] = ()
    advice: str = ""
    warnings: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    remarks: tuple[str, ...] = ()
    constants: Facts = attrs.field(factory=dict)
    findings: Mapping[str, Array] = attrs.field(factory=dict)
    loss: Loss | None = None
    review: Sequence[DataWarning] | None = attrs.field(default=None, kw_only=True)


@runtime_checkable
class Method(Component, Protocol):
    """The outer loop. `known` holds the names of the facts that are assumed or provided."""

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        """One entry for each slot that the method uses; the builder refuses the others."""

    def guarantee(self, known: Set[str], /) -> Guarantee:
        """The theorem that applies if every requirement is met."""

    def run(self, plan: Plan, /) -> Outcome: ...
