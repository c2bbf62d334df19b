"""Examines the rows, or a sample of them, and fits those that are trusted."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from rsco_core import Array, Challenger, Facts, Outcome, Plan, Problem, Step, TabularProblem, Trust
from rsco_plugins._learners.refit import refit
from rsco_plugins.methods._tournament.examiner import Decision, Examiner
from rsco_plugins.methods._tournament.extension import LikeTheSample

_ROUNDS = 3
# Enough rows to see a group of a thousandth of them, and to fit each parameter well.
_SAMPLE, _CELLS, _ROWS_A_PARAMETER = 6000, 200_000, 20
_ADVICE = (
    "The last fit stopped short of its optimum. Standardize the columns or add a penalty; "
    'for a custom loss with kinks, use .method("projected-gradient").'
)


def run(plan: Plan, challengers: Sequence[Challenger]) -> Outcome:
    problem, rounds = plan.problem, int(plan.facts.get("iterations", _ROUNDS))
    if plan.facts["epsilon"] == 0:
        decision = Decision(_everyone, plan.start, None, 0.0, [], ())
    else:
        decision = _examine(plan, challengers, rounds)

    trust, fit, remarks = decision.trust, decision.fit, []
    if isinstance(trust, LikeTheSample):
        remarks.append("The bound holds for the fit to a sample; all rows were then judged alike.")
        if trust.thin.any():
            first = refit(problem, trust, plan.projector, decision.w, rough=True)
            trust = trust.knowing(first.w)
    weights = _per_row(plan, trust)
    if fit is None:
        fit = refit(problem, trust if callable(weights) else weights, plan.projector, decision.w)
    plan.report(Step(rounds + 1, rounds + 1, fit.w, fit.gradient_norm, fit.kept))
    if "losses" not in problem.offers:
        remarks.append("The bound is for losses that were integrated numerically from gradients.")
    return Outcome(
        fit.w,
        weights,
        fit.converged,
        advice=_ADVICE,
        warnings=decision.warnings,
        remarks=tuple(remarks),
        constants={"margin": decision.margin},
    )


def _examine(plan: Plan, challengers: Sequence[Challenger], rounds: int) -> Decision:
    facts, problem, reported = _plain_facts(plan, challengers), plan.problem, list[Step]()
    examiner = Examiner(
        challengers, plan.estimator, plan.projector, plan.start, facts, plan.rng, rounds
    )

    def report(step: Step) -> None:
        reported.append(step)
        plan.report(step)

    examiner.report = report
    if "features" in problem.offers:
        size = max(min(_SAMPLE, _CELLS // problem.dim), _ROWS_A_PARAMETER * problem.dim)
        decision = cast(TabularProblem, problem).on_sample(size, plan.rng, examiner)
    else:
        decision = examiner(problem)
    for step in decision.steps[len(reported) :]:
        plan.report(step)
    return decision


def _plain_facts(plan: Plan, challengers: Sequence[Challenger]) -> Facts:
    """Those that the components may read. The run's own are lazy, and hold the whole problem."""
    own = plan.estimator.contract
    names = {fact.name for fact in own.provides} | {need.name for need in own.requires} - {"sigma"}
    names |= {need.name for challenger in challengers for need in challenger.contract.requires}
    names |= {*plan.stated, "epsilon", "n_samples", "dim", "failure_probability", "diameter"}
    return {name: plan.facts[name] for name in names if name in plan.facts}


def _per_row(plan: Plan, trust: Trust) -> Array | Callable[[], Array]:
    if not callable(trust):
        return trust
    if "features" in plan.problem.offers:
        return cast(TabularProblem, plan.problem).per_row(trust)
    return trust(plan.problem)


def _everyone(problem: Problem) -> Array:
    return np.sign(problem.gradients(np.zeros(problem.dim)).sample_weight)
