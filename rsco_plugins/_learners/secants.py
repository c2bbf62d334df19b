"""The curvature of a risk from its gradients alone, and variables in which it is round."""

import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map

# A probe changes its coordinate's gradient by about this share of the rows' own gradients.
_CHANGE = 1e-4
_MOST_TRIES, _NEAR, _LEAP = 8, 30.0, 1e4
_FLATTEST = 1e-12


def rounding(gradient: Map, project: Map, w: Array, sizes: Array) -> tuple[Array, Array]:
    """M such that the risk of w + Mv is about ‖v‖²/2 near v = 0, and its inverse.

    `sizes` are those of the rows' gradients. They stand in where no curvature can be measured.
    """
    hessian, here, unit = np.zeros((len(w), len(w))), gradient(w), 1.0
    for at, size in enumerate(sizes):
        # A wide column has large gradients, and needs a short step.
        hessian[at], step = _probe(gradient, project, w, here, at, _CHANGE * unit / size, size)
        unit = step * size / _CHANGE if hessian[at, at] > 0 else unit
    is_flat = ~(hessian.diagonal() > 0) | ~np.isfinite(hessian).all(axis=1)
    hessian[is_flat], hessian[:, is_flat] = 0, 0
    hessian[is_flat, is_flat] = sizes[is_flat] ** 2 / unit
    scales = np.sqrt(hessian.diagonal())
    hessian /= np.outer(scales, scales)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # A true Hessian is symmetric, so the rest is the error, and nothing below it is known.
    roots = np.sqrt(curvatures.clip(max(np.abs(hessian - hessian.T).max(), _FLATTEST)))
    return axes / roots / scales[:, None], (axes * roots).T * scales


def _probe(
    gradient: Map, project: Map, w: Array, here: Array, at: int, step: float, size: float
) -> tuple[Array, float]:
    """A row of the Hessian, and the length of the step that measured it."""
    row, axis = np.zeros(len(w)), np.eye(1, len(w), at)[0]
    for _ in range(_MOST_TRIES):
        ends, wanted = (w + step * axis, w - step * axis), 0.0
        # The losses need not be defined outside the domain.
        if inside := [end for end in ends if np.array_equal(project(end), end)]:
            change = gradient(inside[0]) - here
            row = change / ((inside[0] - w)[at] or 1.0)
            wanted = _CHANGE * size / (abs(change[at]) or 1e-300)
        if 1 / _NEAR < wanted < _NEAR:
            break
        step *= min(wanted, _LEAP) if wanted > 1 / _LEAP else 1 / _LEAP
    return row, step
