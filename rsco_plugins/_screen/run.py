"""Picks the screen that suits a problem, and fits the rows that it trusts."""

import numpy as np

from rsco_core import Array, Outcome, Plan
from rsco_plugins._learners.refit import refit
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._screen.custom import screen_custom
from rsco_plugins._screen.tall import is_tall, screen_tall
from rsco_plugins._screen.wide import screen_wide
from rsco_plugins.methods._refitting import ADVICE, absurd_rows, report


def screen_and_refit(plan: Plan, rounds: int) -> Outcome:
    problem, start = plan.problem, plan.start
    trust: Array = np.where(absurd_rows(problem, plan.facts["epsilon"]), 0.0, 1.0)
    if plan.facts["epsilon"] > 0:
        screen = screen_custom
        if isinstance(problem, LinearProblem):
            screen = screen_tall if is_tall(problem._model) else screen_wide
        trust, start = screen(plan, trust, rounds)
    fit = refit(problem, trust, plan.projector, start)
    report(plan, 1, 1, fit, trust)
    weights = trust * np.sign(fit.gradients.sample_weight)
    return Outcome(fit.w, weights, fit.converged, advice=ADVICE)
