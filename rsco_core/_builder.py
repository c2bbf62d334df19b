"""Assembles a solver, one immutable step at a time."""

from collections.abc import Mapping
from numbers import Integral
from typing import Literal, cast

import attrs

from rsco_core import _checker
from rsco_core._assumptions import Constant, checked_constant
from rsco_core._components import (
    Component,
    Net,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
)
from rsco_core._errors import AssumptionError
from rsco_core._method import Method
from rsco_core._part import Part
from rsco_core._registry import installed
from rsco_core._solver import Solver
from rsco_core._types import SLOTS, Slot

_DEFAULT_METHOD = "projected-gradient"


@attrs.frozen
class Builder:
    """Made by `Solver.builder()`. Every method but `build` returns a new builder.

    A slot takes a registered name with its options, or an instance.
    """

    _stated: Mapping[str, Constant] = attrs.field(factory=dict)
    _chosen: Mapping[Slot, Part] = attrs.field(factory=dict)

    def assume(
        self,
        *,
        epsilon: float | None = None,
        sigma: float | Literal["estimate"] | None = None,
        smoothness: float | Literal["estimate"] | None = None,
        lipschitz: float | Literal["estimate"] | None = None,
        second_moment: float | Literal["estimate"] | None = None,
        sample_lipschitz: float | Literal["estimate"] | None = None,
        sample_smoothness: float | Literal["estimate"] | None = None,
        failure_probability: float | None = None,
        **others: float | Literal["estimate"],
    ) -> "Builder":
        """State what holds of the clean data. `"estimate"` lets the problem supply the number.

        Args:
            epsilon: The largest fraction of the rows that may be an adversary's.
            sigma: σ, where σ² bounds the gradients' covariance. Estimated if left out.
            smoothness: β of the population risk.
            lipschitz: L of the population risk.
            second_moment: G, where G² bounds the gradients' noncentral second moment.
            sample_lipschitz: L of every sample's deviation from the population risk.
            sample_smoothness: β of every sample's deviation from the population risk.
            failure_probability: τ; 0.05 if left out.
            others: Assumptions that a plugin's components require.
        """
        given = {
            "epsilon": epsilon,
            "sigma": sigma,
            "smoothness": smoothness,
            "lipschitz": lipschitz,
            "second_moment": second_moment,
            "sample_lipschitz": sample_lipschitz,
            "sample_smoothness": sample_smoothness,
            "failure_probability": failure_probability,
            **others,
        }
        checked = {k: checked_constant(k, value) for k, value in given.items() if value is not None}
        return attrs.evolve(self, stated={**self._stated, **checked})

    def estimator(self, estimator: RobustMeanEstimator | str, /, **options: object) -> "Builder":
        """Choose how the mean gradient is estimated."""
        return self._choose("estimator", estimator, options)

    def net(self, net: Net | str, /, **options: object) -> "Builder":
        """Choose where gradients are estimated."""
        return self._choose("net", net, options)

    def projector(self, projector: Projector | str, /, **options: object) -> "Builder":
        """Choose the domain."""
        return self._choose("projector", projector, options)

    def smoother(self, smoother: Smoother | str, /, **options: object) -> "Builder":
        """Choose how a nonsmooth risk is smoothed."""
        return self._choose("smoother", smoother, options)

    def schedule(self, schedule: StepSchedule | str, /, **options: object) -> "Builder":
        """Choose the step sizes."""
        return self._choose("schedule", schedule, options)

    def method(self, method: Method | str, /, **options: object) -> "Builder":
        """Choose the outer loop."""
        return self._choose("method", method, options)

    def iterations(self, iterations: int, /) -> "Builder":
        """Fix the number of steps, or of rounds, in place of the one that the method derives."""
        if isinstance(iterations, bool) or not isinstance(iterations, Integral) or iterations < 1:
            raise ValueError(f"iterations must be a whole number, 1 or more; got {iterations!r}.")
        return attrs.evolve(self, stated={**self._stated, "iterations": float(iterations)})

    def build(self) -> Solver:
        """Fill the empty slots and check every contract.

        Raises:
            AssumptionError: It lists every unmet need, each with what to do about it.
        """
        method = self._chosen.get("method") or _default("method", _DEFAULT_METHOD, "the default")
        known = _checker.known_names(self._stated, list(self._chosen.values()))
        defaults = cast(Method, method.component).defaults(known)
        filled = {**self._chosen, "method": method}
        for default in defaults:
            if default.slot not in filled and default.component is not None:
                filled[default.slot] = _default(default.slot, default.component, default.reason)

        used = {"method", *(default.slot for default in defaults)}
        parts = tuple(filled[slot] for slot in SLOTS if slot in filled and slot in used)
        unmet = [need.text for need in _checker.at_build(self._stated, parts) if need.essential]
        unmet += [
            f"{method} has no use for {part}. Leave out .{slot}(...)."
            for slot, part in filled.items()
            if slot not in used
        ]
        if unmet:
            raise AssumptionError(*unmet)
        return Solver(self._stated, parts)

    def _choose(
        self, slot: Slot, choice: Component | str, options: Mapping[str, object]
    ) -> "Builder":
        part = installed().part(slot, choice, options)
        return attrs.evolve(self, chosen={**self._chosen, slot: part})


def _default(slot: Slot, choice: Component | str, reason: str) -> Part:
    return attrs.evolve(installed().part(slot, choice, {}), reason=reason)
