"""Runs a checked assembly of components on a problem."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, cast

import attrs
import numpy as np

from rsco_core import _checker
from rsco_core._assumptions import Constant
from rsco_core._errors import AssumptionError, ConvergenceWarning, DataWarning, PluginError
from rsco_core._explain import explanation
from rsco_core._facts import Ledger
from rsco_core._guards import Guard, checked_array, checked_weights
from rsco_core._method import Method, Outcome, Plan
from rsco_core._part import Part
from rsco_core._problem import EstimableProblem, PerturbableProblem, Problem, Survey
from rsco_core._progress import progress_bar
from rsco_core._result import Guarantee, Result, Step
from rsco_core._types import Array

if TYPE_CHECKING:
    from rsco_core._builder import Builder


@attrs.frozen
class Solver:
    """Components whose contracts fit together. Start from `Solver.builder()`."""

    _stated: Mapping[str, Constant]
    _parts: tuple[Part, ...]

    @staticmethod
    def builder() -> "Builder":
        """An empty builder."""
        from rsco_core._builder import Builder

        return Builder()

    def explain(self) -> str:
        """What was assumed, what was chosen and why, and which theorem applies."""
        return explanation(self._stated, self._parts, self._guarantee([]))

    def solve(
        self,
        problem: Problem,
        *,
        seed: int | np.random.Generator | None = 0,
        callback: Callable[[Step], object] | None = None,
        progress: bool = False,
    ) -> Result:
        """Minimize the clean population's risk.

        Args:
            problem: The samples.
            seed: The same seed gives the same result; None draws a fresh one.
            callback: Called after every step.
            progress: Whether to show a progress bar, which needs tqdm.

        Raises:
            AssumptionError: The problem lacks something that a component needs.
        """
        _check_arguments(problem, seed, callback)
        caveats = _raise_essential(_checker.at_solve(self._stated, self._parts, problem))
        rng = np.random.default_rng(seed)
        guards = {part.slot: Guard(part) for part in self._parts}
        project = guards["projector"].project if "projector" in guards else _stay
        start = project(np.zeros(problem.dim))

        ledger = self._ledger(problem, project, int(rng.integers(2**63)))
        facts = ledger.facts()
        caveats += _raise_essential(_checker.of_derived_numbers(self._parts, facts))
        if "smoother" in guards:
            if not isinstance(problem, PerturbableProblem):
                raise AssumptionError(
                    f"{guards['smoother'].part} needs a problem that offers perturbation. "
                    f"Give {type(problem).__name__} a perturbed() method."
                )
            problem = problem.perturbed(guards["smoother"].perturbation(facts), rng)

        history: list[Step] = []
        with progress_bar(progress) as advance:

            def report(step: Step) -> None:
                # A copy, so that neither the callback nor the method can change the other's w.
                history.append(attrs.evolve(step, w=step.w.copy()))
                advance(history[-1])
                if callback is not None:
                    callback(history[-1])

            outcome = self._run(Plan(problem, facts, start, rng, report, guards))

        caveats += outcome.caveats
        if not outcome.converged:
            caveats.append("The run did not converge.")
            message = f"The {self._parts[-1]} did not converge. {outcome.advice}"
            warnings.warn(message.strip(), ConvergenceWarning, stacklevel=2)
        for message in outcome.warnings:
            warnings.warn(message, DataWarning, stacklevel=2)
        guarantee = self._guarantee(caveats, (*outcome.warnings, *outcome.remarks))
        return Result(
            outcome.w,
            outcome.weights,
            tuple(history),
            outcome.converged,
            guarantee,
            ledger.constants(),
        )

    @property
    def _method(self) -> Method:
        return cast(Method, self._parts[-1].component)

    def _run(self, plan: Plan) -> Outcome:
        author, outcome = self._parts[-1], self._method.run(plan)
        if not isinstance(outcome, Outcome):
            raise PluginError(f"The {author} returned {type(outcome).__name__}, not Outcome.")
        return attrs.evolve(
            outcome,
            w=checked_array(author, "an answer", outcome.w, (plan.problem.dim,)),
            weights=checked_weights(author, outcome.weights, plan.problem.n_samples),
            converged=bool(outcome.converged),
        )

    def _ledger(self, problem: Problem, project: Callable[[Array], Array], seed: int) -> Ledger:
        def estimate(name: str) -> float:
            title = type(problem).__name__
            if name not in problem.offers or not isinstance(problem, EstimableProblem):
                raise AssumptionError(f"This {title} cannot estimate {name}. Give a number.")
            facts = ledger.facts()
            survey = Survey(
                facts.get("epsilon", 0.0),
                project(np.zeros(problem.dim)),
                project,
                facts.get("diameter", math.inf),
                np.random.default_rng(seed),  # Its own, so that the order of reads does not matter.
            )
            value = float(problem.estimate(name, survey))
            if not math.isfinite(value):
                raise AssumptionError(
                    f"This {title} estimates {name} as {value}. "
                    "Give a number, bound the domain, or rescale the data."
                )
            return value

        sizes = {"n_samples": float(problem.n_samples), "dim": float(problem.dim)}
        ledger = Ledger({**self._stated, **sizes}, self._parts, estimate)
        return ledger

    def _guarantee(self, caveats: list[str], remarks: tuple[str, ...] = ()) -> Guarantee:
        claimed = self._method.guarantee(_checker.known_names(self._stated, self._parts))
        doubts = [need.text for need in _checker.at_build(self._stated, self._parts)] + caveats
        if doubts and claimed.theorem:
            claimed = Guarantee(None, "", claimed.caveats)
        listed = dict.fromkeys([*claimed.caveats, *doubts, *remarks])
        return attrs.evolve(claimed, caveats=tuple(listed))


def _stay(w: Array) -> Array:
    return w


def _raise_essential(needs: Iterable[_checker.Unmet]) -> list[str]:
    """Raise for the needs that stop a run, and return the texts of the others."""
    needs = list(needs)
    if any(need.essential for need in needs):
        raise AssumptionError(*(need.text for need in needs if need.essential))
    return [need.text for need in needs]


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
