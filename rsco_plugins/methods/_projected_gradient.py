"""Algorithms 1 and 3: projected gradient descent with a robust estimator."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import ClassVar, Literal

import attrs

from rsco_core import (
    Contract,
    Default,
    Facts,
    Guarantee,
    Outcome,
    Plan,
    Provision,
    Requirement,
)
from rsco_plugins import _checks
from rsco_plugins.estimators import Filtering
from rsco_plugins.methods import _theorems
from rsco_plugins.methods._audit import audited
from rsco_plugins.methods._one_pass import one_pass
from rsco_plugins.methods._oracle import Reader
from rsco_plugins.methods._restarts import Restarts
from rsco_plugins.nets import Grid
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.schedules import Lipschitz, Smooth
from rsco_plugins.smoothers import UniformBall

# Ten horizons leave the optimization error at a small part of the statistical error.
_HORIZONS = 10
_FEWEST_STEPS = 20
_STEPS_WITHOUT_HORIZON = 1000


@attrs.frozen
class ProjectedGradient:
    """Steps along a robust estimate of the gradient at the nearest net point.

    Args:
        output: `"average"` of all iterates, as in the paper; `"tail"`, the average of the second
            half, which lags less and has the same rate; or the `"last"`, which has no theorem.
        max_iterations: A cap on the number of steps, unless `.iterations(T)` fixes it.
        restarts: Run in stages that adapt the step, the net and the smoothing to what they see,
            and stop when the gradient is lost in its sampling error. `output` then applies to
            the last stage. False, or `.iterations(T)`, gives the paper's single pass.
    """

    output: Literal["average", "tail", "last"] = "average"
    max_iterations: int = attrs.field(default=10_000, validator=_checks.whole)
    restarts: bool = True

    def __attrs_post_init__(self) -> None:
        _checks.choice("output", self.output, ("average", "tail", "last"))
        _checks.flag("restarts", self.restarts)

    def _iterations(self, facts: Facts) -> float:
        if "horizon" not in facts or "diameter" not in facts:
            return min(_STEPS_WITHOUT_HORIZON, self.max_iterations)
        return math.ceil(min(max(_HORIZONS * facts["horizon"], _FEWEST_STEPS), self.max_iterations))

    contract: ClassVar[Contract] = Contract(
        requires=[Requirement("sigma"), *_theorems.REQUIREMENTS],
        provides=[
            Provision("feedback"),
            Provision(
                "iterations",
                _iterations,
                meaning=f"one pass is {_HORIZONS} horizons, or {_STEPS_WITHOUT_HORIZON} steps",
            ),
        ],
    )

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        nonsmooth = "smoothness" not in known and "lipschitz" in known
        smoother = Default("smoother", None, "")
        schedule = Default("schedule", Smooth(), "the paper's step for a smooth risk")
        if nonsmooth and "many_good_sets" in known:
            schedule = Default("schedule", Lipschitz(), "the paper's step for a Lipschitz risk")
        elif nonsmooth:
            smoother = Default("smoother", UniformBall(), "the risk is only assumed Lipschitz")
        return [
            Default("projector", Unconstrained(), "no domain was given"),
            Default("estimator", Filtering(), "the paper's Algorithm 2"),
            Default("net", Grid(), "the paper's efficient net; it needs no per-sample bounds"),
            Default("penalty", None, ""),
            Default("preconditioner", None, ""),
            smoother,
            schedule,
        ]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        if self.output == "last":
            return Guarantee(None, "", ("The theorems are about averages, not the last iterate.",))
        return _theorems.covering(known)

    def run(self, plan: Plan, /) -> Outcome:
        reader = Reader(plan)
        if self._may_restart(plan):
            found = Restarts(plan, reader, self.output, self.max_iterations).run()
        else:
            found = one_pass(plan, reader, self.output)
        return audited(plan, reader, found)

    def _may_restart(self, plan: Plan) -> bool:
        able = "rescalable_step" in plan.facts and "refinable_net" in plan.facts
        return self.restarts and able and "iterations" not in plan.stated

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for name, value in {"restarts": True, **state}.items():  # Release 0.1.0 lacked it.
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, object]:
        return attrs.asdict(self)
