"""A method: the least trimmed loss, by concentration steps."""

from collections.abc import Sequence, Set
from typing import ClassVar, cast

import attrs
import numpy as np

from rsco_core import Contract, Default, Guarantee, Outcome, Plan, Requirement, Step, ValuedProblem
from rsco_plugins import refit


@attrs.frozen
class TrimmedLoss:
    """Fits all but the ε share of rows with the largest losses, until those rows stay the same."""

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement("epsilon"),
            Requirement("losses", "give CustomProblem its losses= function", of_problem=True),
        ]
    )

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [Default("projector", "unconstrained", "no domain was given")]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(None, "It finds a local minimum, which leverage points can fool.")

    def run(self, plan: Plan, /) -> Outcome:
        problem = cast(ValuedProblem, plan.problem)  # The contract has made sure of it.
        weight = problem.gradients(plan.start).sample_weight
        rounds, w, trust = int(plan.facts.get("iterations", 100)), plan.start, 0 * weight
        converged = False
        for index in range(1, rounds + 1):
            order, best = np.argsort(problem.losses(w), kind="stable"), np.empty_like(weight)
            best[order] = np.cumsum(weight[order]) <= (1 - plan.facts["epsilon"]) * weight.sum()
            if np.array_equal(best, trust):
                return Outcome(w, trust, converged)
            fit = refit(problem, best, plan.projector, w)
            w, trust, converged = fit.w, best, fit.converged
            plan.report(Step(index, rounds, w, fit.gradient_norm, fit.kept))
        return Outcome(w, trust, converged=False, advice="Allow more rounds with .iterations().")
