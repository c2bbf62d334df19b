"""The solver and its builder. Each makes the other, so they share a module."""

import functools
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Literal

import attrs
import numpy as np

from rsco_core._assembly import assembled
from rsco_core._assumptions import Constant, checked_constant
from rsco_core._components import (
    Component,
    Net,
    Penalty,
    Preconditioner,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
)
from rsco_core._explain import explanation
from rsco_core._method import Method
from rsco_core._part import Part
from rsco_core._problem import Problem
from rsco_core._registry import installed
from rsco_core._result import Result, Step
from rsco_core._run import guarantee, run
from rsco_core._types import Slot


@attrs.frozen
class Solver:
    """Components whose contracts fit together. Start from `Solver.builder()`."""

    _stated: Mapping[str, Constant]
    _parts: tuple[Part, ...]

    @staticmethod
    def builder() -> "Builder":
        """An empty builder."""
        return Builder()

    def explain(self) -> str:
        """What was assumed, what was chosen and why, and which theorem applies."""
        return explanation(self._stated, self._parts, guarantee(self._stated, self._parts))

    def solve(
        self,
        problem: Problem,
        *,
        seed: int | np.random.Generator | None = 0,
        callback: Callable[[Step], object] | None = None,
        progress: bool = False,
        warn: Callable[[Warning], object] | None = None,
    ) -> Result:
        """Minimize the clean population's risk.

        Args:
            problem: The samples.
            seed: The same seed gives the same result; None draws a fresh one.
            callback: Called after every step.
            progress: Whether to show a progress bar, which needs tqdm.
            warn: Receives each warning of the run, in place of `warnings.warn`.

        Raises:
            AssumptionError: The problem lacks something that a component needs.
        """
        _check_arguments(problem, seed, callback)
        rng = np.random.default_rng(seed)
        warn = warn or functools.partial(warnings.warn, stacklevel=3)
        return run(self._stated, self._parts, problem, rng, callback, progress, warn)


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

    def preconditioner(
        self, preconditioner: Preconditioner | str, /, **options: object
    ) -> "Builder":
        """Choose a change of variables. The domain, the constants and the answer keep theirs."""
        return self._choose("preconditioner", preconditioner, options)

    def penalty(self, penalty: Penalty | str, /, **options: object) -> "Builder":
        """Add a convex function of w to the risk. It is taken in proximal steps."""
        return self._choose("penalty", penalty, options)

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
        return Solver(self._stated, assembled(self._stated, self._chosen))

    def _choose(
        self, slot: Slot, choice: Component | str, options: Mapping[str, object]
    ) -> "Builder":
        part = installed().part(slot, choice, options)
        return attrs.evolve(self, chosen={**self._chosen, slot: part})


def _check_arguments(problem: object, seed: object, callback: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a Problem, such as LeastSquares(X, y); got {type(problem).__name__}."
        )
    whole = isinstance(seed, Integral) and int(seed) >= 0
    if not (whole or seed is None or isinstance(seed, np.random.Generator)):
        raise ValueError(f"seed must be a whole number ≥ 0, a Generator or None; got {seed!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable; got {callback!r}.")
