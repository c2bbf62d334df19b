"""The paper's loop as it is printed: T steps, and their average."""

import math
from collections.abc import Iterator

import numpy as np

from rsco_core import Array, Facts, Plan
from rsco_plugins._rates import bias
from rsco_plugins._statistics import length
from rsco_plugins.methods._oracle import Oracle, Reader
from rsco_plugins.methods._walk import Descent, Walk, needs_smoothness

DIVERGED = "It diverged: the step is too long, the smoothness too small, or there is no minimum."
_GROWTH = 1e12


def first_averaged(output: str, steps: int) -> int:
    return {"average": 1, "tail": steps // 2 + 1, "last": steps}[output]


def one_pass(plan: Plan, reader: Reader, output: str) -> Descent:
    total = int(plan.facts["iterations"])
    walk = Walk(plan, Oracle(reader, plan, plan.facts), total)
    first, first_norm = first_averaged(output, total), length(walk.gradient)
    limit = plan.facts["smoothness"] if needs_smoothness(plan) else math.inf
    w = middle = plan.start
    answer, time, size = np.zeros_like(w), 0.0, 0.0
    for index in range(1, total + 1):
        walk.look(w, max(limit, 1.5 * walk.curvature))
        size = plan.step_size(index, w, walk.gradient)
        if walk.overflows(size) or length(walk.gradient) > _GROWTH * first_norm > 0:
            return Descent(w, False, DIVERGED, walk.curvature)
        w = walk.step(w, size)
        if index >= first:
            answer += w / (total - first + 1)
        middle, time = (w, 0.0) if index <= total // 2 else (middle, time + size)

    answer = plan.projector.project(answer)
    tolerance = max(bias(plan.facts), 1e-3 * first_norm)
    settled = length(w - middle) <= tolerance / 2 * time
    return Descent(
        answer,
        settled and _is_stationary(plan, reader, answer, size, tolerance),
        f"After {total} steps the gradient still exceeds its statistical error. "
        'Raise .iterations(...), check the constants, or add .preconditioner("whiten").',
        walk.curvature,
        tuple(_shortfall(plan.facts)),
    )


def _is_stationary(plan: Plan, reader: Reader, w: Array, size: float, tolerance: float) -> bool:
    if "smoothness" not in plan.facts:
        return True  # A subgradient need not be small at the optimum.
    moved = plan.proximal(w - size * reader.read(plan.problem, w).mean, size)
    # One tolerance is the estimator's error, and one the net's.
    return length(w - moved) <= 2 * tolerance * size


def _shortfall(facts: Facts) -> Iterator[str]:
    if "diameter" in facts and facts.get("horizon", 0.0) > facts["iterations"]:
        yield (
            f"The rate needs about {facts['horizon']:.3g} steps, and the run took "
            f"{facts['iterations']:.0f}. Raise .iterations(...), or shrink the domain."
        )
