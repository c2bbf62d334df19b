"""The proximal Newton method, for a smooth loss with its penalties, inside a domain."""

import math

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.linear.curvature import Curvature
from rsco_plugins._learners.linear.hessian import Accuracy
from rsco_plugins._learners.linear.line_search import flattest
from rsco_plugins._learners.linear.region import Region
from rsco_plugins._learners.linear.risk import Point

_ROUNDING = 1e-25
# When no step helps any more, a decrement this small is rounding and not failure.
_STALLED = 1e-6
_LEAST_DAMPING = 1e-9
# One step from zero must also leave little of a risk that is this many times smaller.
_SIGNAL_TO_NOISE = 1e6


@attrs.frozen
class Effort:
    """How far to go, in shares of the risk.

    Attributes:
        last_gain: A step that promises no more than this is the last.
        left: What that step may leave.
        flat: A mean slope at which to stop, for a risk whose infimum is never reached.
        width: The rounding of a kink. The risk then counts as the part that it can change.
        damping: The curvature that is added to each row at first and at most, over the mean one.
        last_damping: The most for the last step, since damping hides a long, gentle slope.
        least_bend: The mean curvature is taken to be at least this.
    """

    last_gain: float
    left: float
    most_steps: int
    damping: float = 1e-2
    last_damping: float = 1e-2
    flat: float = 0.0
    width: float = 0.0
    least_bend: float = 0.0


@attrs.frozen(eq=False)
class Solution:
    """`point` and `gradient` are those of w, or of the last point before it."""

    w: Array
    converged: bool
    point: Point
    gradient: Array


@attrs.frozen(eq=False)
class Newton:
    ridge: Array
    region: Region
    curvature: Curvature

    def penalty(self, w: Array) -> float:
        return float((self.ridge * w) @ w / 2 + self.region.l1 @ np.abs(w))

    def minimize(self, point: Point, effort: Effort, quadratic: bool = False) -> Solution:
        """From a point of the domain. Raises OverflowError where the rows are too large."""
        damping = effort.damping
        for _ in range(effort.most_steps):
            w, steepness = point.w, point.steepness
            gradient = point.gradient + self.ridge * w
            bend = max(float(np.trace(point.mean_curvature)), effort.least_bend)
            if not (np.isfinite(gradient).all() and math.isfinite(bend)):
                raise OverflowError
            if not gradient.any() and not self.region.l1 @ np.abs(w):
                return Solution(w, True, point, gradient)
            if steepness <= effort.flat or bend == 0:
                return Solution(w, steepness <= effort.flat, point, gradient)

            # About the risk, but blind to constants in the loss and to rows far along a line.
            unit = effort.width**2 * bend or steepness / bend * steepness + self.penalty(w)
            rounding = _ROUNDING * point.magnitude
            accuracy = Accuracy(unit + rounding, effort.left * unit + rounding)
            extra = 0 if quadratic else damping * bend / len(point.mean_curvature)
            hessian = self.curvature.at(point, extra, quadratic=quadratic, kinked=effort.width > 0)
            target, left = self.region.minimize(hessian, gradient, w, accuracy)
            step = target - w
            gain = -float(gradient @ step + self.region.l1 @ (np.abs(target) - np.abs(w)))
            if not math.isfinite(gain + accuracy.unit):
                raise OverflowError
            is_last = max(gain, left) <= effort.last_gain * unit + rounding

            if is_last and damping > effort.last_damping:
                damping = _LEAST_DAMPING
                continue

            if left == math.inf and gain <= effort.last_gain * unit and not self.region.is_open:
                return Solution(w, False, point, gradient)

            if quadratic:
                if is_last or left <= effort.left * max(gain / _SIGNAL_TO_NOISE, unit - gain):
                    return Solution(target, True, point, gradient + hessian.times(step))
                moved = (point.line(step)(1.0)[0], 1.0) if gain > 0 else None
            elif is_last and gain <= _STALLED * unit and not effort.width:
                return Solution(target, True, point, gradient)
            else:
                # Where classes separate, any length lowers the risk. It cannot fall below zero.
                share = min(2 * point.value / gain, 1) if min(effort.flat, gain) > 0 else 1
                share = share if share > 0 else 1
                moved = self.along(point, share * step, share * gain) if gain > 0 else None
            if moved is None:
                stalled = max(gain, left) <= _STALLED * unit + rounding / _STALLED
                return Solution(w, is_last or stalled, point, gradient)
            point, size = moved
            if is_last:
                zeros = (target == 0) & (self.region.l1 > 0)
                return Solution(np.where(zeros, 0, point.w), True, point, gradient)
            damping = min(damping * (4 if size < 0.3 else 0.1 if size > 0.7 else 1), effort.damping)
            damping = max(damping, _LEAST_DAMPING)
        return Solution(point.w, False, point, gradient)

    def along(self, point: Point, step: Array, fall: float) -> tuple[Point, float] | None:
        """A line search. The L1 penalty is replaced by its chord, which lies above it."""
        line, w = point.line(step), point.w
        chord = float(self.region.l1 @ (np.abs(w + step) - np.abs(w)))

        def penalized(size: float) -> tuple[Point, float]:
            moved, slope = line(size)
            inside = size <= 1 or self.region.holds(moved.w)
            return moved, slope + float((self.ridge * moved.w) @ step) + chord if inside else np.inf

        def is_lower(moved: Point) -> bool:
            return moved.value + self.penalty(moved.w) < point.value + self.penalty(w)

        return flattest(penalized, fall, is_lower, math.inf if self.region.is_open else 1.0)
