"""The fit of any problem on the rows that are trusted."""

from typing import cast

import numpy as np

from rsco_core import Array, Fit, FittableProblem, Problem, Projector, Trust
from rsco_plugins import _checks
from rsco_plugins._learners.accelerated import accelerated_descent

_DESCENT_STEPS = 10_000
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

    # From the domain's own start, since the tolerance is relative to the first gradient.
    origin = domain.project(np.zeros(problem.dim))
    with np.errstate(over="ignore", invalid="ignore"):
        w, converged = accelerated_descent(
            gradient, domain.project, origin, _ROUGH if rough else _EXACT, _DESCENT_STEPS
        )
        return Fit(w, converged, float(np.linalg.norm(gradient(w))), kept / sample_weight.sum())
