"""Single steps of a descent, and what they reveal of the curvature."""

import math

import attrs
import numpy as np

from rsco_core import Array, Plan, Step
from rsco_plugins._filter.curvature import row_curvatures
from rsco_plugins._rates import sample_size
from rsco_plugins._statistics import length
from rsco_plugins.methods._oracle import Oracle, Reading, shares

_STANDARD_ERRORS = 2


@attrs.frozen(eq=False)
class Descent:
    """Where a descent ended.

    Attributes:
        curvature: The most that the run proved of the risk, or 0 if it had no cause to look.
        adapts: Whether it shortened its steps where the constants failed.
        constants: What it changed of the paper's parameters.
    """

    w: Array
    converged: bool
    advice: str
    curvature: float = 0.0
    caveats: tuple[str, ...] = ()
    adapts: bool = False
    constants: dict[str, float] = attrs.field(factory=dict)


class Walk:
    def __init__(self, plan: Plan, oracle: Oracle, total: int) -> None:
        self.plan, self.oracle, self.total, self.index = plan, oracle, total, 0
        self.point = oracle.nearest(plan.start)
        self.gradient, self._kept = oracle.gradient(self.point)
        self.secant = self.curvature = 0.0
        self._continues = True

    def use(self, oracle: Oracle) -> None:
        """Another net, or another smoothing, whose gradients do not compare with the last."""
        self.oracle, self._continues = oracle, False

    def look(self, w: Array, limit: float) -> float:
        """Read the gradient near w. Returns the curvature on the way there if it passes `limit`."""
        last, before, self.point = self.point, self.gradient, self.oracle.nearest(w)
        self.gradient, self._kept = self.oracle.gradient(self.point)
        distance = length(self.point - last)
        continues, self._continues = self._continues, True
        if distance == 0 or limit == math.inf or not continues:
            return 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            secant = float((self.gradient - before) @ ((self.point - last) / distance)) / distance
        self.secant = max(self.secant, secant)
        if secant <= limit:
            return 0.0
        # A jump of the estimator looks like curvature too, so ask the rows that both ends kept.
        ends = self.oracle.reading(last), self.oracle.reading(self.point)
        proven = least_curvature(*ends, sample_size(self.plan.facts))
        self.curvature = max(self.curvature, proven)
        return proven if proven > limit else 0.0

    def overflows(self, size: float) -> bool:
        return not length(self.gradient) * size < 1e300

    def step(self, w: Array, size: float) -> Array:
        """From w, along the gradient that was last read."""
        moved = self.plan.proximal(w - size * self.gradient, size)
        self.index += 1
        self.plan.report(Step(self.index, self.total, moved, length(self.gradient), self._kept))
        return moved


def needs_smoothness(plan: Plan) -> bool:
    contracts = plan.net.contract, plan.schedule.contract
    return any(need.name == "smoothness" for contract in contracts for need in contract.requires)


def least_curvature(one: Reading, other: Reading, size: float) -> float:
    """A lower confidence bound on the risk's curvature between two points."""
    mass = shares(np.minimum(one.mass, other.mass))
    bends = row_curvatures(one.gradients, other.gradients, other.point - one.point)[mass > 0]
    mass = mass[mass > 0]
    if not bends.any():
        return 0.0
    mean = float(mass @ bends)
    return mean - _STANDARD_ERRORS * length(np.sqrt(mass) * (bends - mean)) / math.sqrt(size)
