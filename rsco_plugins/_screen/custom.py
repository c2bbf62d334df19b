"""Screens a problem of which only the gradients are known."""

import numpy as np

from rsco_core import Array, Plan
from rsco_plugins._filter.pruning import WILD, pruned_mass
from rsco_plugins._filter.spread import Spread
from rsco_plugins._learners.former import ROUGH, refit
from rsco_plugins._statistics import largest

_PEELS = 2
_DIRECTIONS = 3


def screen_custom(plan: Plan, rounds: int) -> tuple[Array, Array]:
    """The estimator's weights at a fit without all suspects, and that fit.

    At the poisoned optimum a cluster has made itself fit, and only there does it stand out.
    """
    problem, epsilon = plan.problem, plan.facts["epsilon"]
    core: Array = np.sign(pruned_mass(problem.gradients(plan.start), epsilon, plan.rng, WILD)[0])
    fit = refit(problem, core, plan.projector, plan.start, ROUGH)
    weight = fit.gradients.sample_weight
    for _ in range(_PEELS):
        unit = pruned_mass(fit.gradients, epsilon, plan.rng)[1]
        spread = Spread(fit.gradients, weight * core, unit, plan.rng)
        scores = np.linalg.norm(spread.offsets(spread.widest(_DIRECTIONS)[1]), axis=1)
        core[largest(scores, weight * core, min(1.1 * epsilon, 0.3) * weight.sum())] = 0
        fit = refit(problem, core, plan.projector, fit.w, ROUGH)

    trust = plan.estimator.estimate(fit.gradients, plan.facts, plan.rng).weights
    if rounds > 1 and trust[weight > 0].min() < 1:
        # The core is lopsided, and a second look from a fairer fit clears the innocent.
        fit = refit(problem, trust, plan.projector, fit.w, ROUGH)
        trust = plan.estimator.estimate(fit.gradients, plan.facts, plan.rng).weights
    return trust, fit.w
