"""The practical method: decide which rows to trust, then fit them exactly."""

from collections.abc import Sequence, Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Default, Guarantee, Outcome, Plan, Requirement
from rsco_plugins._learners.refit import refit
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._screen.custom import screen_custom
from rsco_plugins._screen.tall import is_tall, screen_tall
from rsco_plugins._screen.wide import screen_wide
from rsco_plugins.estimators import EvidenceFilter
from rsco_plugins.methods._refitting import ADVICE, absurd_rows, report
from rsco_plugins.projectors import Unconstrained

_ROUNDS = 8


@attrs.frozen
class Screening:
    """Fits without all suspicious rows, drops those that this fit refutes, and fits the rest.

    It needs only an upper bound on ε. `.iterations(r)` allows r rounds in place of 8.
    """

    contract: ClassVar[Contract] = Contract(
        requires=[Requirement("epsilon", "state the corrupted fraction with .assume(epsilon=...)")]
    )

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [
            Default("projector", Unconstrained(), "no domain was given"),
            Default("estimator", EvidenceFilter(), "it leaves clean data alone"),
        ]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(
            None,
            "The answer is the exact optimum under result.weights. The choice of those weights "
            "rests on benchmarks, not on a proof; the paper's rates are for 'projected-gradient'.",
        )

    def run(self, plan: Plan, /) -> Outcome:
        problem, start = plan.problem, plan.start
        rounds = int(plan.facts.get("iterations", _ROUNDS))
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
