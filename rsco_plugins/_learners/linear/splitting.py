"""Minimizes a quadratic model over a domain that is known only by its projection.

It is ADMM in the form of Douglas and Rachford, with Anderson's acceleration. The model's half of
each iteration is exact, so columns in unequal units do not slow it as they do gradient descent.
One copy of w is held in the domain, and with an L1 penalty another is shrunk. Springs tie the
copies to the model's own.
"""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.active_set import l1_slope
from rsco_plugins._learners.linear.hessian import LOOSE, Accuracy, Hessian
from rsco_plugins._statistics import Mask

_MOST_EPOCHS = 40
_EPOCH = 10
_LONGEST_EPOCH = 60
# The least curvature that the test for the end allows for, as a share of the stiffness.
_FLATTEST = 1e-6


@attrs.define(eq=False)
class Splitting:
    """The domain leaves all but the `bound` coordinates free. The stiffness carries over."""

    l1: Array
    project: Map
    bound: Mask
    _stiffness: list[float] | None = None

    def minimize(
        self, hessian: Hessian, gradient: Array, w: Array, accuracy: Accuracy
    ) -> tuple[Array, float]:
        """The minimizer of the model around w, and about how much of the model is left."""
        sizes = np.where(hessian.diagonal > 0, hessian.diagonal, hessian.diagonal.max() or 1.0)
        # The domain needs equal springs. The penalty can have ones in the units of each column.
        shapes = np.array([1.0 * self.bound, sizes * (self.l1 > 0)])[: 1 + self.l1.any()]
        stiffness = self._stiffness or [float(np.median(sizes[self.bound])), 1.0][: len(shapes)]
        shrinking = l1_slope(self.l1, w, gradient)
        copies = np.array([w] * len(shapes))
        forces = np.array([(-gradient - shrinking) * self.bound, shrinking])[: len(shapes)]
        roots = np.sqrt(shapes)
        for epoch in range(1, _MOST_EPOCHS + 1):
            run = _Run(
                hessian, gradient, w, accuracy, shapes * np.c_[stiffness], self.l1, self.project
            )
            before = copies, forces
            copies, forces, left = run.iterate(copies, forces, min(_EPOCH * epoch, _LONGEST_EPOCH))
            if left < np.inf:
                self._stiffness = stiffness
                break
            moved, pushed = (
                (copies - before[0]) * roots,
                (forces - before[1]) / (roots + (roots == 0)),
            )
            stiffness = list(map(_balanced, stiffness, moved, pushed))
        return self.project(copies[-1]), left


def _balanced(stiffness: float, moved: Array, pushed: Array) -> float:
    """The stiffness at which the copy and its force would have changed equally."""
    distance = float(np.linalg.norm(moved))
    wanted = float(np.linalg.norm(pushed)) / distance if distance else np.inf
    return min(max(wanted, stiffness / 1e3), stiffness * 1e3)


@attrs.frozen(eq=False)
class _Run:
    """Iterations with fixed springs. A state is the copies plus their forces over the springs."""

    hessian: Hessian
    gradient: Array
    w: Array
    accuracy: Accuracy
    springs: Array
    l1: Array
    project: Map

    def iterate(self, copies: Array, forces: Array, count: int) -> tuple[Array, Array, float]:
        springs, total = self.springs, self.springs.sum(axis=0)
        stiffened, flattest = self.hessian.plus(total), self.hessian.plus(_FLATTEST * total)
        slack, roots = 1 / np.where(springs > 0, springs, np.inf), np.sqrt(springs)
        state, x = copies + slack * forces, copies[-1]
        states: list[Array] = []
        residuals: list[Array] = []
        least, best = np.inf, (copies, forces)
        for _ in range(count):
            copies = self._held(state, slack)
            forces = springs * (state - copies)
            slope = self.gradient + self.hessian.times(x - self.w)
            x = x - stiffened.solve(slope + (springs * (x - copies) + forces).sum(axis=0), LOOSE)[0]
            copies = np.where(springs > 0, copies, x)
            residual = (roots * (x - copies)).ravel()
            size = float(residual @ residual)
            gain = -float(self.gradient @ (x - self.w) + self.l1 @ (np.abs(x) - np.abs(self.w)))
            allowed = self.accuracy.allowed(max(gain, 0))
            if size <= allowed:
                stray = self.project(copies[-1]) - x
                pull = (springs * (x - copies)).sum(axis=0)
                left = float(stray @ stiffened.times(stray) + abs(stray @ forces[0]))
                left += float(pull @ flattest.solve(pull, LOOSE)[0])
                if left <= allowed:
                    return copies, forces, left
            if size > 4 * least and len(states) > 1:  # The extrapolation overshot.
                state, states, residuals = states[-1], [], []
                continue
            if size < least:
                least, best = size, (copies, forces)
            states.append(np.where(springs > 0, state + x - copies, x))
            residuals.append(residual)
            state = _extrapolated(states, residuals)
        return *best, np.inf

    def _held(self, state: Array, slack: Array) -> Array:
        if len(state) == 1:
            return self.project(state[0].copy())[None]
        limits = self.l1 * slack[1]
        return np.array([self.project(state[0].copy()), state[1] - state[1].clip(-limits, limits)])


def _extrapolated(states: list[Array], residuals: list[Array]) -> Array:
    """The mixture of the states whose mixture of residuals is least."""
    if len(states) == 1:
        return states[0]
    changes = np.diff(residuals, axis=0)
    products = changes @ changes.T
    floor = 1e-14 * float(residuals[-1] @ residuals[-1]) + 1e-300
    products += np.diag(1e-12 * np.diag(products) + floor)
    shares = np.linalg.solve(products, changes @ residuals[-1])
    return np.asarray(states[-1] - np.tensordot(shares, np.diff(states, axis=0), 1))
