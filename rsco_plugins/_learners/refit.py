"""The fit of any problem on the rows that are trusted."""

from typing import cast

import numpy as np

from rsco_core import Array, Fit, FittableProblem, Problem, Projector, Trust
from rsco_plugins import _checks
from rsco_plugins._learners.accelerated import Map, accelerated_descent
from rsco_plugins._learners.secants import rounding
from rsco_plugins._learners.variables import Variables
from rsco_plugins._statistics import column_sizes

_DESCENT_STEPS = 10_000
_PLAIN_STEPS = 200
# The curvature is measured before each, since it may be quite another near the answer.
_ROUNDS = (20, 20, 50, 200, 500, 5000)
_MOST_MEASURED = 2000
_ALIKE, _FAR_NEARER = 10.0, 1e-3
_EXACT, _ROUGH = 1e-9, 1e-4


def refit(
    problem: Problem, trust: Trust, domain: Projector, start: Array, rough: bool = False
) -> Fit:
    """Minimize the risk over the domain, with each row's sample weight multiplied by its trust.

    It uses the problem's own `fit` if that is offered, and accelerated descent otherwise.
    """
    if "fit" in problem.offers:
        return cast(FittableProblem, problem).fit(trust, domain, start, rough=rough)
    sample_weight = problem.gradients(start).sample_weight
    factors = _checks.trust(trust(problem) if callable(trust) else trust, problem.n_samples)
    kept = _checks.trusted_weight(float(factors @ sample_weight))
    weights = factors * sample_weight / kept

    def gradient(w: Array) -> Array:
        return problem.gradients(w).weighted_sum(weights)

    def sizes(w: Array) -> Array:
        return column_sizes(problem.gradients(w).to_array(), weights)

    # From the domain's own start, since the tolerance is relative to the first gradient.
    origin = domain.project(np.zeros(problem.dim))
    with np.errstate(over="ignore", invalid="ignore"):
        w, converged = _descent(
            gradient, sizes, domain.project, origin, _ROUGH if rough else _EXACT
        )
        return Fit(w, converged, float(np.linalg.norm(gradient(w))), kept / sample_weight.sum())


def _descent(
    gradient: Map, sizes: Map, project: Map, origin: Array, tolerance: float
) -> tuple[Array, bool]:
    """In the problem's own variables if they serve, and else in ones that undo its curvature."""
    if len(origin) > _MOST_MEASURED:
        return accelerated_descent(gradient, project, origin, tolerance, _DESCENT_STEPS)
    w, converged, units, first = origin, False, sizes(origin), gradient(origin)
    if units.max() < _ALIKE * units.min():
        w, converged = accelerated_descent(gradient, project, origin, tolerance, _PLAIN_STEPS)
    for steps in _ROUNDS:
        if converged:
            break
        variables = Variables(w, *rounding(gradient, project, w, units))
        w, converged = _descent_in(variables, gradient, project, first, tolerance, steps)
    # A domain may force a start so far off that a small share of its gradient is still large.
    if converged and origin.any() and (left := sizes(w)).max() < _FAR_NEARER * units.max():
        variables = Variables(w, *rounding(gradient, project, w, left))
        w = _descent_in(variables, gradient, project, left, tolerance, _PLAIN_STEPS)[0]
    return w, converged


def _descent_in(
    variables: Variables, gradient: Map, project: Map, first: Array, tolerance: float, steps: int
) -> tuple[Array, bool]:
    v, converged = accelerated_descent(
        lambda v: gradient(project(variables.old(v))) @ variables.matrix,
        lambda v: variables.nearest(lambda w, _: project(w), v, 0.0),
        np.zeros(len(first)),
        tolerance,
        steps,
        float(np.linalg.norm(first @ variables.matrix)),
    )
    return project(variables.old(v)), converged
