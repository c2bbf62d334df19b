"""Picks the screen that suits a problem, and fits the rows that it trusts."""

import numpy as np

from rsco_core import Outcome, Plan
from rsco_plugins._learners.former import refit
from rsco_plugins._problems.former import LinearProblem
from rsco_plugins._screen.custom import screen_custom
from rsco_plugins._screen.tall import is_tall, screen_tall
from rsco_plugins._screen.wide import screen_wide
from rsco_plugins.methods._refitting import ADVICE, first_trust, report


def screen_and_refit(plan: Plan, rounds: int) -> Outcome:
    problem, start, epsilon = plan.problem, plan.start, plan.facts["epsilon"]
    trust = first_trust(problem, epsilon)
    if epsilon > 0 and isinstance(problem, LinearProblem):
        screen = screen_tall if is_tall(problem._model) else screen_wide
        trust, start = screen(plan, trust, rounds)
    elif epsilon > 0:
        trust, start = screen_custom(plan, rounds)
    fit = refit(problem, trust, plan.projector, start)
    report(plan, 1, 1, fit, trust)
    weights = trust * np.sign(fit.gradients.sample_weight)
    return Outcome(fit.w, weights, fit.converged, advice=ADVICE)
