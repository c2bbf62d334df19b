"""Minimizes a quadratic model plus an L1 penalty within bounds, with exact zeros."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.linear.hessian import LOOSE, Accuracy, Hessian

_MOST_ROUNDS = 300
_FEWEST_ENTERING = 32
# Makes the step along a dependence long, so that it ends where a coordinate reaches zero.
_JITTER = 1e-11
# A coordinate's own curvature overstates that of a direction among correlated columns.
_CAUTION = 100


@attrs.frozen(eq=False)
class Separable:
    """`l1` · |w|, for w from `lower` to `upper`."""

    l1: Array
    lower: Array
    upper: Array

    def minimize(
        self, hessian: Hessian, gradient: Array, w: Array, accuracy: Accuracy
    ) -> tuple[Array, float]:
        """The minimizer of the model around w, and about how much of the model is left.

        Each round frees the coordinates that want to leave zero or a bound, and minimizes over the
        face that keeps their signs.
        """
        sizes = np.where(hessian.diagonal > 0, hessian.diagonal, 1.0)
        gained = 0.0
        for _ in range(_MOST_ROUNDS):
            rising = -gradient - np.where(w >= 0, self.l1, -self.l1)
            falling = gradient + np.where(w > 0, self.l1, -self.l1)
            pulls = (w < self.upper) * rising.clip(0) - (w > self.lower) * falling.clip(0)
            gains = pulls / sizes * pulls
            left = _CAUTION * float(gains.sum())
            if left == 0 or (gained and left <= accuracy.allowed(gained)):
                return w, left

            loose = (self.lower < w) & (w < self.upper) & ((w != 0) | (self.l1 == 0))
            waiting = np.flatnonzero(~loose & (gains > 0))
            room = max(int(loose.sum()), _FEWEST_ENTERING) if self.l1.any() else len(w)
            loose[waiting[np.argsort(-gains[waiting])[:room]]] = True
            free = np.flatnonzero(loose)
            signs = (np.sign(np.where(w != 0, w, pulls)) * (self.l1 > 0))[free]
            low = np.maximum(self.lower[free], np.where(signs > 0, 0, -np.inf)) - w[free]
            high = np.minimum(self.upper[free], np.where(signs < 0, 0, np.inf)) - w[free]
            face = hessian.restricted(free).plus(_JITTER * len(free) ** 0.5 * sizes[free])
            slope = gradient[free] + self.l1[free] * signs
            move = np.zeros(len(w))
            move[free], gain = _descend(face, slope, low, high)
            if not gain > 0:  # Only rounding is left.
                return w, left
            w, gained = self._snapped(w, move), gained + gain
            gradient = gradient + hessian.times(move)
        return w, np.inf

    def _snapped(self, w: Array, move: Array) -> Array:
        moved = np.where(move == self.lower - w, self.lower, w + move)
        return np.where(move == self.upper - w, self.upper, moved).clip(self.lower, self.upper)


def l1_slope(l1: Array, w: Array, gradient: Array) -> Array:
    """The subgradient of `l1` · |w| that cancels the most of `gradient`."""
    return np.where(w == 0, (-gradient).clip(-l1, l1), l1 * np.sign(w))


def _descend(face: Hessian, slope: Array, low: Array, high: Array) -> tuple[Array, float]:
    """A move from `low` to `high`, and what it gains.

    Coordinates that cross a limit are fixed there, and the rest are solved for again. That is
    bold and mostly right; going only as far as the first limit always gains something.
    """
    move, open_ = np.zeros(len(slope)), np.arange(len(slope))
    candidates: list[Array] = []
    while len(open_):
        right = -(slope + face.times(move) if move.any() else slope)[open_]
        move[open_] += face.restricted(open_).solve(right, LOOSE)[0]
        inside = move.clip(low, high)
        crossed = inside != move
        if not crossed.any():
            break
        if not candidates and (stuck := crossed & (inside == 0)).any():
            crossed, inside = stuck, np.zeros(len(move))
        elif not candidates:
            shares = np.where(crossed, inside, 1) / np.where(crossed, move, 1)
            candidates.append(np.where(shares == shares.min(), inside, shares.min() * move))
        move, open_ = inside, open_[~crossed[open_]]
    candidates.append(move)
    gains = [-float(v @ (slope + face.times(v) / 2)) for v in candidates]
    return candidates[int(np.argmax(gains))], max(gains)
