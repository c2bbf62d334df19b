"""Minimizes a quadratic model over a domain that is known only by its projection.

It is ADMM in the form of Douglas and Rachford, with Anderson's acceleration. The model's half of
each iteration is exact, so columns in unequal units do not slow it as they do gradient descent.
"""

from collections.abc import Callable

import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.hessian import Accuracy, Hessian
from rsco_plugins._statistics import Mask

Minimizer = Callable[[Hessian, Array, Array, Accuracy], tuple[Array, float]]

_MOST_EPOCHS = 60
_EPOCH = 15
_CAUTION = 100


def split(
    hessian: Hessian,
    gradient: Array,
    w: Array,
    accuracy: Accuracy,
    *,
    minimize: Minimizer,
    project: Map,
    bound: Mask,
) -> tuple[Array, float]:
    """The minimizer of the model around w, and about how much of the model is left.

    `minimize` does the same without the domain, which leaves all but the `bound` coordinates free.
    """
    sizes = hessian.diagonal[bound & (hessian.diagonal > 0)]
    stiffness = float(np.median(sizes)) if len(sizes) else 1.0
    inside, force = w, -gradient * bound
    inner = Accuracy(accuracy.unit, accuracy.negligible / _CAUTION**2)
    x, left = w, np.inf
    for epoch in range(1, _MOST_EPOCHS + 1):
        springs = np.where(bound, stiffness, 0.0)
        stiffened = hessian.plus(springs)
        states: list[Array] = []
        residuals: list[Array] = []
        state, before = inside + force / stiffness, (inside, force)
        best = np.inf, inside, force
        for _ in range(_EPOCH * min(epoch, 4)):
            inside = project(state)
            force = stiffness * (state - inside)
            slope = gradient + hessian.times(x - w) + springs * (x - inside) + force
            x = minimize(stiffened, slope, x, inner)[0]
            residual = (x - inside) * bound
            answer = project(x)
            left = _CAUTION * float(
                (x - answer) @ stiffened.times(x - answer) + stiffness * residual @ residual
            )
            if left <= accuracy.negligible:
                return answer, left
            size = float(residual @ residual)
            if size > 4 * best[0]:  # The extrapolation overshot. A plain step never does.
                state, states, residuals = states[-1], [], []
                best = np.inf, *best[1:]
                continue
            best = min(best, (size, inside, force), key=lambda entry: entry[0])
            states.append(np.where(bound, state + residual, x))
            residuals.append(residual)
            state = _extrapolated(states, residuals)
        _, inside, force = best
        stiffness = _balanced(stiffness, (inside - before[0]) * bound, force - before[1])
    return project(x), np.inf


def _extrapolated(states: list[Array], residuals: list[Array]) -> Array:
    """The mixture of the states whose mixture of residuals is least."""
    if len(states) == 1:
        return states[0]
    changes = np.diff(residuals, axis=0)
    products = changes @ changes.T
    products += np.diag(
        1e-10 * np.diag(products) + 1e-12 * (residuals[-1] @ residuals[-1]) + 1e-300
    )
    shares = np.linalg.solve(products, changes @ residuals[-1])
    return np.asarray(states[-1] - shares @ np.diff(states, axis=0))


def _balanced(stiffness: float, moved: Array, pushed: Array) -> float:
    """The stiffness at which the point and the force would have changed equally."""
    distance, force = float(np.linalg.norm(moved)), float(np.linalg.norm(pushed))
    wanted = force / distance if distance else np.inf
    return float(np.clip(wanted, stiffness / 1e3, stiffness * 1e3))
