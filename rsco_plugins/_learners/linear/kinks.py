"""Fits a loss of which only values and slopes are known, as a sequence of smooth ones."""

import attrs
import numpy as np

from rsco_core import Array, Loss
from rsco_plugins._data.store import Sums
from rsco_plugins._learners.linear.curvature import Curvature
from rsco_plugins._learners.linear.newton import Effort, Newton, Solution
from rsco_plugins._learners.linear.region import Region
from rsco_plugins._learners.linear.risk import Point, Risk
from rsco_plugins._learners.linear.terms import Terms
from rsco_plugins._statistics import quantile

_FIRST_WIDTH = 0.25
_NARROWING = 0.2
_MOST_STAGES = 40
# A fit is exact if its gap is this small.
_EXACT = 1e-3
# The rows near a kink are gathered if they have so few cells, and so many for each coefficient.
_NEAR_CELLS, _NEAR_ROWS = 1_000_000, 8
# The narrowest width, as a share of a prediction.
_RESOLUTION = 1e-12


@attrs.frozen
class Rounded:
    """The mean of a loss over z ± `width`. Its derivatives are differences, so they are exact.

    Several outputs are taken as so many rows.
    """

    loss: Loss = attrs.field(eq=id)
    width: float

    def values(self, z: Array, y: Array, /) -> Array:
        """By Simpson's rule, which serves to tell the lower of two points."""
        low, middle, high = (self.loss.values(z + k * self.width, y) for k in (-1, 0, 1))
        return (low + 4 * middle + high) / 6

    def slopes(self, z: Array, y: Array, /) -> Array:
        low, high, targets = (z - self.width).ravel(), (z + self.width).ravel(), y.ravel()
        least, most = self.loss.slopes(low, targets), self.loss.slopes(high, targets)
        # Where the loss is straight, the difference of two huge values is not needed.
        slopes, bent = least.astype(np.float64), np.flatnonzero(least != most)
        if len(bent):
            low, high, targets = low[bent], high[bent], targets[bent]
            rise = self.loss.values(high, targets) - self.loss.values(low, targets)
            slopes[bent] = np.fmin(np.fmax(rise / (high - low), least[bent]), most[bent])
        return slopes.reshape(z.shape)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        rise = self.loss.slopes(z + self.width, y) - self.loss.slopes(z - self.width, y)
        return np.asarray(rise / (2 * self.width))


@attrs.frozen
class _Reach:
    """How far a row must move to halve its slope, and the least width that is not rounding.

    `value` is the mean loss there.
    """

    typical: float
    farthest: float
    finest: float
    value: float = 0.0


_UNIT_REACH = _Reach(1, 1, _RESOLUTION)


def through_roundings(
    newton: Newton,
    risk: Risk,
    loss: Loss,
    point: Point,
    effort: Effort,
    gap: float,
    scale: float | None,
) -> Solution:
    """Narrows the rounding until it can change no more than `gap` of the risk.

    `scale` is a typical distance from a prediction to the best one, if the loss has such a unit.
    """
    reach = _Reach(scale, scale, 0) if scale else _reach(risk, loss, point.w, _UNIT_REACH)
    width, widest, hasty = max(reach.typical * _FIRST_WIDTH, reach.finest), reach.typical, not scale
    path, is_finest = list[Array](), False
    may_gather = is_exact = gap <= _EXACT
    best: tuple[float, Solution] | None = None
    for _ in range(_MOST_STAGES):
        least_bend = (0.01 * point.steepness or 1e-6) / max(reach.typical, width)
        stage = attrs.evolve(effort, width=width, least_bend=least_bend)
        point = (found := _stage(newton, loss, point, stage, path)).point
        if point.steepness <= effort.flat:
            return attrs.evolve(found, converged=True)

        reach = reach if scale else _reach(risk, loss, point.w, reach)
        is_finest |= width <= reach.finest
        # Rows that sit on a kink can hide the scale. Then begin again, wider.
        if reach.typical > 8 * max(widest, reach.finest):
            width, widest, path, is_finest = reach.typical * _FIRST_WIDTH, reach.typical, [], False
            continue
        # If most rows sat there from the start, no stage was wide enough to move them.
        far = min(reach.farthest, reach.finest / _RESOLUTION) if found.converged else reach.farthest
        is_stuck = is_exact and is_finest and far > 8 * widest
        if hasty and (is_stuck or (not found.converged and far > 8 * width)):
            width, widest, path, hasty, is_finest = far, far, [], False, False
            continue

        allowed = gap * (point.steepness * reach.typical + newton.penalty(found.w))
        if _change(point, width) <= allowed:
            return found
        value = reach.value + newton.penalty(point.w)
        if is_finest:
            # So narrow a rounding has slopes that are noise, and a step may have gone uphill.
            return best[1] if best and best[0] < value else found
        best = best if best and best[0] < value else (value, found)
        if may_gather and _is_few(point, risk):
            may_gather = False
            if near := _among_near_rows(newton, risk, loss, point, stage, allowed, reach.finest):
                (point, width), path = near, []
                continue
        width = min(width * _NARROWING, reach.typical * _FIRST_WIDTH if hasty else width)
        width, is_finest = max(width, reach.finest), width <= reach.finest
    return attrs.evolve(found, converged=False)


def _stage(newton: Newton, loss: Loss, point: Point, effort: Effort, path: list[Array]) -> Solution:
    """The fit at one width, which it adds to the `path`."""
    point = point.under(Rounded(loss, effort.width))
    if len(path) > 1 and newton.region.is_open:
        point = _extrapolated(newton, point, _NARROWING * (path[-1] - path[-2]))
    found = newton.minimize(point, effort)
    path.append(found.point.w)
    return found


def _change(point: Point, width: float) -> float:
    """About the most that a rounding changes the risk."""
    return width**2 * float(np.trace(point.mean_curvature))


def _is_few(point: Point, risk: Risk) -> bool:
    """Whether the rows near a kink fit in one place, and still hold every coefficient."""
    return risk.outputs == 1 and _NEAR_ROWS * risk.width <= point.curved_count <= _room(risk)


def _room(risk: Risk) -> float:
    return max(_NEAR_CELLS / risk.width, _NEAR_ROWS / _NARROWING * risk.width)


def _among_near_rows(
    newton: Newton,
    risk: Risk,
    loss: Loss,
    point: Point,
    effort: Effort,
    allowed: float,
    finest: float,
) -> tuple[Point, float] | None:
    """The remaining stages, as Portnoy and Koenker take them: on the rows near a kink alone.

    The others only tilt the risk. A last stage on all rows shows whether that was so.
    """
    rounded, w, gradient = Rounded(loss, effort.width), point.w, point.gradient
    ridge, region = newton.ridge, Region(newton.region.l1, newton.region.project)

    def narrowed(terms: Terms) -> Sums:
        near = Risk.of(attrs.evolve(terms, tilt=gradient - terms.at(rounded, w).gradient))
        own, at, path = Newton(ridge, region, Curvature(near, ridge, 0)), near.at(rounded, w), [w]
        stage, lost = attrs.evolve(effort, flat=-1.0), (w, 0.0)
        while _change(at, stage.width) > allowed / 2 and stage.width > finest:
            stage = attrs.evolve(stage, width=max(stage.width * _NARROWING, finest))
            try:
                at = (found := _stage(own, loss, at, stage, path)).point
            except OverflowError:
                return lost
            if not found.converged:
                return lost
        return at.w, stage.width

    assert risk.gather is not None
    wider = Rounded(loss, effort.width * min(_room(risk) / point.curved_count, 4))
    end, width = risk.gather(lambda terms: terms.at(wider, w).curved_rows, narrowed)
    if not width:
        return None
    found = risk.at(Rounded(loss, float(width)), np.asarray(end))
    is_lower = found.value + newton.penalty(found.w) <= point.value + newton.penalty(w)
    return (found, float(width)) if is_lower else None


def _extrapolated(newton: Newton, point: Point, step: Array) -> Point:
    """While the same rows sit on kinks, the solution is linear in the width."""
    if not newton.region.holds(point.w + step):
        return point
    moved, slope = point.line(step)(1.0)
    slope += float((newton.ridge * moved.w) @ step)
    lower = slope <= 0 or moved.value + newton.penalty(moved.w) < point.value + newton.penalty(
        point.w
    )
    return moved if lower else point


def _reach(risk: Risk, loss: Loss, w: Array, otherwise: _Reach) -> _Reach:
    def measure(terms: Terms) -> Sums:
        z = terms.predictions(w)
        return terms.mean(loss.values(z, terms.targets)), *_log_reach(terms, loss, z)

    value, typical, farthest, size, total = map(float, risk.ask(measure))
    if not total:  # Every row is at its best.
        return attrs.evolve(otherwise, value=value)
    means = 2 ** (typical / total), 2 ** (farthest / total), _RESOLUTION * size / total
    return _Reach(*means, value)


def _log_reach(terms: Terms, loss: Loss, z: Array) -> Sums:
    some = slice(None, None, max(len(z) // 500, 1))
    z, y, weights = z[some], terms.targets[some], terms.weights[some]
    slopes = loss.slopes(z, y)
    exponents = np.full(len(z), -512)
    for bit in 2 ** np.arange(9, -1, -1):
        moved = loss.slopes(z - np.ldexp(np.sign(slopes), exponents + bit), y)
        exponents += bit * (moved * np.sign(slopes) > np.abs(slopes) / 2)
    weights = weights * (slopes != 0) * (exponents > -512)
    if not weights.any():
        return 0.0, 0.0, 0.0, 0.0
    total = float(weights.sum())
    typical, farthest = (quantile(exponents + 1.0, weights, level) for level in (0.5, 1))
    return total * typical, total * farthest, total * quantile(np.abs(z), weights, 0.9), total
