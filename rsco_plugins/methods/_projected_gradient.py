"""Algorithms 1 and 3: projected gradient descent with a robust estimator."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence, Set
from typing import ClassVar, Literal

import attrs
import numpy as np

from rsco_core import (
    Array,
    Contract,
    Default,
    Facts,
    Guarantee,
    MeanEstimate,
    Outcome,
    Plan,
    Provision,
    Requirement,
    Step,
)
from rsco_plugins import _checks
from rsco_plugins._rates import bias
from rsco_plugins.estimators import Filtering
from rsco_plugins.methods import _theorems
from rsco_plugins.nets import Grid
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.projectors._coordinates import length
from rsco_plugins.schedules import Lipschitz, Smooth
from rsco_plugins.smoothers import UniformBall

# Ten horizons leave the optimization error at a small part of the statistical error.
_HORIZONS = 10
_FEWEST_STEPS = 20
_STEPS_WITHOUT_HORIZON = 1000
_REMEMBERED_POINTS = 1024
_DIVERGED = 1e12


@attrs.frozen
class ProjectedGradient:
    """Steps along a robust estimate of the gradient at the nearest net point.

    Args:
        output: `"average"` of all iterates, as in the paper; `"tail"`, the average of the second
            half, which lags less and has the same rate; or the `"last"`, which has no theorem.
        max_iterations: A cap on the number of steps that is derived from the assumptions.
    """

    output: Literal["average", "tail", "last"] = "average"
    max_iterations: int = attrs.field(default=10_000, validator=_checks.whole)

    def __attrs_post_init__(self) -> None:
        _checks.choice("output", self.output, ("average", "tail", "last"))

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
                meaning=f"T = {_HORIZONS} horizons, or {_STEPS_WITHOUT_HORIZON} steps without one",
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
            smoother,
            schedule,
        ]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        if self.output == "last":
            return Guarantee(None, "", ("The theorems are about averages, not the last iterate.",))
        return _theorems.covering(known)

    def run(self, plan: Plan, /) -> Outcome:
        total = int(plan.facts["iterations"])
        estimate_near = _gradient_oracle(plan)
        iterates, sizes, first_norm = [plan.start], [], None
        for index in range(1, total + 1):
            gradient, kept = estimate_near(iterates[-1])
            norm = length(gradient)
            first_norm = norm if first_norm is None else first_norm
            sizes.append(plan.step_size(index, iterates[-1], gradient))
            if not norm * sizes[-1] < 1e300 or norm > _DIVERGED * first_norm > 0:
                advice = "It diverged: the step is too long, or the smoothness too small."
                return Outcome(iterates[-1], np.zeros(plan.problem.n_samples), False, advice=advice)
            iterates.append(plan.proximal(iterates[-1] - sizes[-1] * gradient, sizes[-1]))
            plan.report(Step(index, total, iterates[-1], norm, kept))

        first = {"average": 1, "tail": total // 2 + 1, "last": total}[self.output]
        w = plan.projector.project(np.mean(iterates[first:], axis=0))
        at_answer = plan.estimator.estimate(plan.problem.gradients(w), plan.facts, plan.rng)
        tolerance = max(bias(plan.facts), 1e-3 * (first_norm or 0.0))
        return Outcome(
            w,
            at_answer.weights,
            converged=_settled(iterates, sizes, tolerance)
            and _stationary(plan, w, at_answer, sizes[-1], tolerance),
            caveats=tuple(_shortfall(plan.facts)),
            advice=f"After {total} steps the gradient still exceeds its statistical error. "
            "Raise .iterations(...), check the constants, or standardize the columns.",
        )


def _gradient_oracle(plan: Plan) -> Callable[[Array], tuple[Array, float]]:
    nearest = plan.net.cover(plan.projector, plan.facts)
    seed = int(plan.rng.integers(2**63))

    # The same seed at every step makes the estimate a function of the net point, as the proof
    # needs, and then a point that comes up again costs nothing.
    @functools.lru_cache(_REMEMBERED_POINTS)
    def estimate_at(point: bytes) -> tuple[Array, float]:
        gradients = plan.problem.gradients(np.frombuffer(point).copy())
        found = plan.estimator.estimate(gradients, plan.facts, np.random.default_rng(seed))
        return found.mean, float(np.average(found.weights, weights=gradients.sample_weight))

    return lambda w: estimate_at((nearest(w) + 0.0).tobytes())  # Adding zero turns −0 into 0.


def _settled(iterates: list[Array], sizes: list[float], tolerance: float) -> bool:
    """Whether the mean projected gradient over the second half of the run is negligible."""
    middle = len(sizes) // 2
    return length(iterates[-1] - iterates[middle]) <= tolerance / 2 * sum(sizes[middle:])


def _stationary(plan: Plan, w: Array, found: MeanEstimate, size: float, tolerance: float) -> bool:
    if "smoothness" not in plan.facts:
        return True  # A subgradient need not be small at the optimum.
    # One tolerance is the estimator's error, and one the net's.
    return length(w - plan.proximal(w - size * found.mean, size)) <= 2 * tolerance * size


def _shortfall(facts: Facts) -> Iterator[str]:
    if "diameter" in facts and facts.get("horizon", 0.0) > facts["iterations"]:
        yield (
            f"The rate needs about {facts['horizon']:.3g} steps, and the run took "
            f"{facts['iterations']:.0f}. Raise .iterations(...), or shrink the domain."
        )
