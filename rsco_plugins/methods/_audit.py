"""Holds a finished descent against its assumptions."""

import math
from collections.abc import Iterator

import numpy as np

from rsco_core import Array, Outcome, Plan
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._filter.curvature import row_curvatures
from rsco_plugins._rates import relative_error, sample_size
from rsco_plugins._statistics import length, quantile
from rsco_plugins.data_warnings import FilteredClassWarning
from rsco_plugins.estimators._classes import class_labels
from rsco_plugins.methods._gain import gain
from rsco_plugins.methods._oracle import (
    Reader,
    Reading,
    needed_epsilon,
    usable_epsilon,
)
from rsco_plugins.methods._walk import Descent, least_curvature, needs_smoothness

# The theorems hide constants, and the kept rows may hold some poison.
_MARGIN = 2.0
# An average of points on a sphere lies within this share of the radius from it.
_NEAR = 0.01
_ON_THE_BOUNDARY = (
    "The answer lies on the boundary of the ball, and the theorem compares it only with points "
    "inside. If the ball was meant to hold the best answer, raise its radius."
)


def audited(plan: Plan, reader: Reader, found: Descent) -> Outcome:
    ends = [reader.read(plan.unsmoothed, w) for w in (plan.start, found.w)]
    seen = own = _measured(plan, *ends)
    if plan.problem is plan.unsmoothed:
        seen["smoothness"] = max(seen["smoothness"], found.curvature)
    if plan.original is not plan.unsmoothed and seen.keys() & plan.stated.keys():
        own = _measured(plan, *(_restored(plan, end) for end in ends))
    refuted = {
        name: _refutation(name, plan.stated[name], own[name])
        for name in own
        if own[name] > _MARGIN * plan.stated.get(name, math.inf)
    }
    # No parameter of the run rests on the per-sample bounds.
    remarks = [refuted.pop(name) for name in list(refuted) if name.startswith("sample_")]

    estimates = {name: plan.facts[name] for name in _estimated(plan)}
    for name, used in estimates.items():
        # A σ that is too small only makes the net finer and the run longer.
        if name != "sigma" and seen[name] > _MARGIN * used and not found.adapts:
            refuted[name] = _refutation(name, used, seen[name])
    raised = {name: max(used, seen[name]) for name, used in estimates.items()}

    caveats = [*found.caveats, *refuted.values()]
    if "stability" in plan.facts and "diameter" in plan.facts:
        remarks += _weaknesses(plan, ends[0], max(plan.facts["sigma"], seen["sigma"]))
        likely, least = gain(plan, found.w)
        if likely < 0:
            caveats.append("The rows show a higher risk at the answer than at the start.")
        elif least <= 0:
            remarks.append(
                "If the rows that favour the answer most are the adversary's, "
                "it may be no better than the start."
            )
    if "ball" in plan.facts and _is_held_back(plan, ends[1]):
        remarks.append(_ON_THE_BOUNDARY)
    constants = {"iterations": plan.facts["iterations"], **found.constants, **raised}
    if "diameter" in plan.facts:
        constants["rate"] = rate = _rate(plan, max(plan.facts["sigma"], seen["sigma"]))
        if caveats or "stability" not in plan.facts or not found.converged:
            remarks.append(f"Even the paper's rate allows an excess risk of about {rate:.3g} here.")
    return Outcome(
        *(found.w, ends[1].weights, found.converged, tuple(caveats), found.advice),
        warnings=tuple(_lost_classes(plan, ends[1])),
        remarks=tuple(remarks),
        constants=constants,
    )


def _is_held_back(plan: Plan, end: Reading) -> bool:
    """Whether a short step downhill from the answer would leave the domain."""
    reach = _NEAR * (length(end.point - plan.start) or plan.facts["diameter"] / 2)
    beyond = end.point - reach * end.mean / (length(end.mean) or 1.0)
    return length(plan.projector.project(beyond) - beyond) > reach / 10


def _rate(plan: Plan, sigma: float) -> float:
    """The theorems' expression, with this run's numbers."""
    facts, scale = plan.facts, sigma
    if plan.problem is not plan.unsmoothed:
        is_bounded = "second_moment" in facts
        scale = facts["second_moment"] if is_bounded else sigma + facts.get("lipschitz", 0.0)
    return scale * facts["diameter"] * relative_error(facts)


def _estimated(plan: Plan) -> list[str]:
    """The constants that the run used as the problem estimated them."""
    unsmoothed = plan.problem is plan.unsmoothed
    used = {
        "sigma": unsmoothed,
        "smoothness": unsmoothed and needs_smoothness(plan),
        "lipschitz": "lipschitz" in plan.facts and "diameter" in plan.facts,
    }
    return [name for name in used if used[name] and name not in plan.stated]


def _measured(plan: Plan, start: Reading, end: Reading) -> dict[str, float]:
    """What the kept rows at both ends show that each constant is at least."""
    epsilon, size = plan.facts.get("epsilon", 0.0), sample_size(plan.facts)
    sampling = math.sqrt(plan.facts["dim"] / size)
    sigma = max(start.spread.deviation, end.spread.deviation) / (1 + sampling)
    slope = max(length(start.spread.mean), length(end.spread.mean))
    slope -= sigma * (sampling + math.sqrt(epsilon))
    found = {
        "sigma": sigma,
        "lipschitz": slope,
        "second_moment": max(sigma, slope),
        "smoothness": least_curvature(start, end, size),
    }

    def half_range(values: Array) -> float:
        weight = start.gradients.sample_weight
        return sum(quantile(side, weight, 1 - epsilon) / 2 for side in (values, -values))

    if "sample_lipschitz" in plan.stated:
        widest = start.spread.widest(1)[1][:, 0]
        found["sample_lipschitz"] = half_range(finite(start.gradients.project(widest)))
    if "sample_smoothness" in plan.stated:
        rows = row_curvatures(start.gradients, end.gradients, end.point - start.point)
        found["sample_smoothness"] = half_range(rows) - 1e-6 * found["smoothness"]  # Rounding.
    return found


def _restored(plan: Plan, reading: Reading) -> Reading:
    """The same weights on the user's own problem, of which the stated constants speak."""
    point = plan.restore(reading.point)
    gradients = plan.original.gradients(point)
    return Reading(point, gradients, gradients.weighted_sum(reading.mass), reading.weights)


def _refutation(name: str, used: float, seen: float) -> str:
    return (
        f"The run refutes {name} = {used:.3g}: the rows that it kept show at least {seen:.3g}. "
        "State a larger number."
    )


def _weaknesses(plan: Plan, start: Reading, sigma: float) -> Iterator[str]:
    """Reasons why the rate says little of this run."""
    facts = plan.facts
    if not facts.get("epsilon"):
        yield "At ε = 0 no row is filtered, so the rate's dependence on τ needs light tails."
    elif needed_epsilon(plan) > usable_epsilon(plan):
        yield (
            f"With {sample_size(facts):.0f} rows in {facts['dim']:.0f} dimensions the proof needs "
            f"the estimator to take ε′ = {needed_epsilon(plan):.3g}, and it took "
            f"{usable_epsilon(plan):.3g}."
        )
    name = "lipschitz" if "lipschitz" in facts else "the gradient at the start"
    slope, error = facts.get("lipschitz", length(start.mean)), sigma * relative_error(facts)
    if error >= slope:
        yield (
            f"The rate is above the trivial bound: with sigma = {sigma:.3g} a gradient's error is "
            f"about {error:.3g}, and {name} is only {slope:.3g}."
        )


def _lost_classes(plan: Plan, end: Reading) -> Iterator[FilteredClassWarning]:
    if (labels := class_labels(plan.original)) is None:
        return
    weight = end.gradients.sample_weight
    totals, kept = np.bincount(labels, weight), np.bincount(labels, weight * end.weights)
    for label in np.flatnonzero(kept < totals / 2):
        share = float(totals[label] / totals.sum())
        yield FilteredClassWarning(
            label=int(label), kept=float(kept[label] / totals[label]), share=share
        )
