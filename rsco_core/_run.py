"""One solve: from checked components and a problem to a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import cast

import attrs
import numpy as np

from rsco_core import _checker, _groups
from rsco_core._abilities import ReviewingProblem
from rsco_core._assumptions import Constant
from rsco_core._errors import AssumptionError, ConvergenceWarning, PluginError
from rsco_core._guards import checked_array, checked_weights
from rsco_core._method import Method, Outcome, Plan, WarningText
from rsco_core._part import Part
from rsco_core._problem import Problem
from rsco_core._progress import progress_bar
from rsco_core._result import Guarantee, Result, Step
from rsco_core._setting import Setting
from rsco_core._types import Array


def run(
    stated: Mapping[str, Constant],
    parts: Sequence[Part],
    problem: Problem,
    rng: np.random.Generator,
    callback: Callable[[Step], object] | None,
    progress: bool,
    warn: Callable[[Warning], object],
) -> Result:
    samples = _groups.as_samples(problem, parts)
    caveats = _raise_essential(_checker.at_solve(stated, parts, samples))
    setting = Setting(stated, parts, samples, rng)
    caveats += _raise_essential(_checker.of_derived_numbers(parts, setting.facts))

    history: list[Step] = []
    with progress_bar(progress) as advance:

        def report(step: Step) -> None:
            # A copy, so that neither the callback nor the method can change the other's w.
            history.append(attrs.evolve(step, w=setting.restore(step.w).copy()))
            advance(history[-1])
            if callback is not None:
                callback(history[-1])

        outcome = _outcome(parts[-1], setting.plan(report))

    caveats += outcome.caveats
    notices: list[Warning] = [cast(WarningText, text).warning for text in outcome.warnings]
    w = setting.restore(outcome.w)
    outcome = _groups.with_groups(outcome, problem, samples, w)
    sources = None if samples is problem else samples.gradients(w).sample_weight
    if sources is not None:
        notices += _groups.too_few(sources, setting.facts.get("epsilon", 0.0))
    if outcome.review is not None:
        notices += outcome.review
    elif isinstance(problem, ReviewingProblem) and not callable(outcome.weights):
        epsilon = setting.facts.get("epsilon", 0.0)
        notices += problem.data_warnings(w, outcome.weights, epsilon, setting.original_proximal)
    if not outcome.converged:
        caveats.append("The run did not converge.")
        message = f"The {parts[-1]} did not converge. {outcome.advice}"
        notices.append(ConvergenceWarning(message.strip()))
    if "iterations" in stated and not setting.has_read("iterations"):
        message = f"The {parts[-1]} ignored .iterations({stated['iterations']:.0f}). Leave it out."
        notices.append(UserWarning(message))
    for notice in notices:
        warn(notice)
    found = guarantee(stated, parts, caveats, (*map(str, outcome.warnings), *outcome.remarks))
    found = found if sources is None else _groups.of_sources(found, sources)
    return Result(
        w,
        cast(Array, outcome.weights),
        tuple(history),
        outcome.converged,
        _with_numbers(found, outcome.constants),
        setting.constants(outcome.constants),
        {name: np.array(values) for name, values in outcome.findings.items()},
        outcome.loss,
    )


def _with_numbers(found: Guarantee, measured: Mapping[str, float]) -> Guarantee:
    """A statement that refers to a measured constant shows it, so that it can stand alone."""
    statement = found.statement
    for name, value in measured.items():
        mention = f"result.constants[{name!r}]"
        statement = statement.replace(mention, f"{mention} = {value:.3g}")
    return attrs.evolve(found, statement=statement)


def guarantee(
    stated: Mapping[str, Constant],
    parts: Sequence[Part],
    caveats: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> Guarantee:
    claimed = cast(Method, parts[-1].component).guarantee(_checker.known_names(stated, parts))
    doubts = [*(need.text for need in _checker.at_build(stated, parts)), *caveats]
    if doubts and claimed.theorem:
        claimed = Guarantee(None, "", claimed.caveats)
    listed = dict.fromkeys([*claimed.caveats, *doubts, *remarks])
    return attrs.evolve(claimed, caveats=tuple(listed))


def _outcome(method: Part, plan: Plan) -> Outcome:
    outcome = cast(Method, method.component).run(plan)
    if not isinstance(outcome, Outcome):
        raise PluginError(f"The {method} returned {type(outcome).__name__}, not Outcome.")
    weights, rows = outcome.weights, plan.problem.n_samples
    return attrs.evolve(
        outcome,
        w=checked_array(method, "an answer", outcome.w, (plan.problem.dim,)),
        weights=(lambda: checked_weights(method, weights(), rows))
        if callable(weights)
        else checked_weights(method, weights, rows),
        converged=bool(outcome.converged),
    )


def _raise_essential(needs: Iterable[_checker.Unmet]) -> list[str]:
    """Raise for the needs that stop a run, and return the texts of the others."""
    needs = list(needs)
    if any(need.essential for need in needs):
        raise AssumptionError(*(need.text for need in needs if need.essential))
    return [need.text for need in needs]
