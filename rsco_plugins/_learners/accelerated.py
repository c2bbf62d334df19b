"""Accelerated projected gradient, for when gradients are all there is."""

import math
from collections.abc import Callable

import numpy as np

from rsco_core import Array

Map = Callable[[Array], Array]

_MOST_BACKTRACKS = 200
_FLATTEST, _FURTHEST = 1e-100, 1e100


def accelerated_descent(
    gradient: Map,
    project: Map,
    start: Array,
    tolerance: float,
    most_steps: int,
    first_size: float | None = None,
) -> tuple[Array, bool]:
    """The minimizer, and whether the gradient mapping fell to `tolerance` times `first_size`.

    By default that is its size at the start. The step adapts to the curvature seen between
    gradients, and momentum restarts when it hurts.
    """
    w = ahead = start
    curvature, momentum = 1.0, 1.0
    for _ in range(most_steps):
        slope = gradient(ahead)
        for _ in range(_MOST_BACKTRACKS):
            trial = project(ahead - slope / curvature)
            move = trial - ahead
            with np.errstate(over="ignore", invalid="ignore"):
                if np.vdot(gradient(trial) - slope, move) <= curvature * np.vdot(move, move):
                    break
            curvature *= 2
        else:
            return w, False
        size = curvature * float(np.linalg.norm(move))
        first_size = size if first_size is None else first_size
        if size <= tolerance * first_size:
            # A step that rounding swallowed has met a kink, or a scale it cannot resolve.
            resolution = curvature * np.finfo(np.float64).eps * float(np.linalg.norm(ahead))
            return trial, bool(resolution <= math.sqrt(tolerance) * first_size or first_size == 0)

        if curvature < _FLATTEST and np.abs(trial).max() > _FURTHEST:
            raise ValueError("The risk falls without end. Bound it with a projector or a penalty.")
        if np.vdot(move, trial - w) < 0:
            momentum = 1.0
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        # Projected, because the losses need not be defined outside the domain.
        w, ahead = trial, project(trial + (previous - 1) / momentum * (trial - w))
        curvature *= 0.9
    return w, False
