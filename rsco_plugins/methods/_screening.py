"""The practical method: decide which rows to trust, then fit them exactly."""

from collections.abc import Sequence, Set
from typing import ClassVar

import attrs

from rsco_core import Contract, Default, Guarantee, Outcome, Plan, Requirement
from rsco_plugins.estimators import EvidenceFilter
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
        # Imported here, because every build() loads this module to register it.
        from rsco_plugins._screen.run import screen_and_refit

        return screen_and_refit(plan, int(plan.facts.get("iterations", _ROUNDS)))
