"""Fits a loss of which only values and slopes are known, as a sequence of smooth ones."""

import attrs
import numpy as np

from rsco_core import Array, Loss
from rsco_plugins._data.store import Sums
from rsco_plugins._learners.linear.newton import Effort, Newton, Solution
from rsco_plugins._learners.linear.risk import Point, Risk
from rsco_plugins._learners.linear.terms import Terms
from rsco_plugins._statistics import quantile

_FIRST_WIDTH = 0.25
_NARROWING = 0.2
_MOST_STAGES = 40
# The narrowest width, as a share of a prediction.
_RESOLUTION = 1e-12


@attrs.frozen
class Rounded:
    """The mean of a loss over z ± `width`. Its derivatives are differences, so they are exact.

    Several outputs are taken as so many rows.
    """

    loss: Loss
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
    """How far a row must move to halve its slope, and the least width that is not rounding."""

    typical: float
    farthest: float
    finest: float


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
    path: list[Array] = []
    for _ in range(_MOST_STAGES):
        point = point.under(Rounded(loss, width))
        if len(path) > 1 and newton.region.is_open:
            point = _extrapolated(newton, point, _NARROWING * (path[-1] - path[-2]))
        least_bend = (0.01 * point.steepness or 1e-6) / max(reach.typical, width)
        found = newton.minimize(point, attrs.evolve(effort, width=width, least_bend=least_bend))
        point = found.point
        path.append(point.w)
        if point.steepness <= effort.flat:
            return attrs.evolve(found, converged=True)

        reach = reach if scale else _reach(risk, loss, point.w, reach)
        # Rows that sit on a kink can hide the scale. Then begin again, wider.
        if reach.typical > 8 * max(widest, reach.finest):
            width, widest, path = reach.typical * _FIRST_WIDTH, reach.typical, []
            continue
        if hasty and not found.converged and reach.farthest > 8 * width:
            width, widest, path, hasty = reach.farthest, reach.farthest, [], False
            continue

        change = width**2 * float(np.trace(point.mean_curvature))
        whole = point.steepness * reach.typical + newton.penalty(found.w)
        if width <= reach.finest or change <= gap * whole:
            return found
        width = min(width * _NARROWING, reach.typical * _FIRST_WIDTH if hasty else width)
        width = max(width, reach.finest)
    return attrs.evolve(found, converged=False)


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
    sums = risk.ask(lambda terms: _log_reach(terms, loss, terms.predictions(w)))
    typical, farthest, size, total = map(float, sums)
    if not total:  # Every row is at its best.
        return otherwise
    return _Reach(2 ** (typical / total), 2 ** (farthest / total), _RESOLUTION * size / total)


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
