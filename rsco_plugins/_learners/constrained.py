"""Newton's step inside a domain that is known only by its projection."""

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map, accelerated_descent
from rsco_plugins._learners.hessian import Hessian

_DESCENT_STEPS = 2000
_DESCENT_TOLERANCE = 1e-7
_MOST_CUTS = 1000
_GAP = 1e-11
_JITTER = 1e-11


def constrained_step(
    hessian: Hessian, gradient: Array, w: Array, project: Map
) -> tuple[Array, bool]:
    """The step from w that minimizes the quadratic model, and whether it was found."""
    free = w - hessian.solve(gradient)
    if np.array_equal(project(free), free):
        return free - w, True
    point, solved = accelerated_descent(
        lambda v: gradient + hessian.times(v - w), project, w, _DESCENT_TOLERANCE, _DESCENT_STEPS
    )
    if hessian.is_explicit:
        matrix = hessian.matrix
        scales = np.diag(matrix)[np.diag(matrix) > 0]
        if not solved or scales.max() * _DESCENT_TOLERANCE**0.5 > scales.min():
            return _by_cuts(matrix, gradient, w, point, project)
    return point - w, solved


def _by_cuts(
    matrix: Array, gradient: Array, w: Array, best: Array, project: Map
) -> tuple[Array, bool]:
    """Cutting planes, which unscaled columns do not slow down as they do gradient descent.

    Each projection yields a half-space that holds the domain. The model's minimum within those
    half-spaces bounds the answer from below, and its projection from above.
    """
    sizes = np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0)
    factor = np.linalg.cholesky(matrix + np.diag(_JITTER * sizes))
    free = w.T.ravel() - scipy.linalg.cho_solve((factor, True), gradient.T.ravel())

    def excess(point: Array) -> float:
        return float(np.sum((factor.T @ (point - free)) ** 2))

    answer, outer = best.T.ravel(), free
    unit = np.sqrt(excess(answer)) or 1.0
    cuts = np.empty((len(free) + 1, 0))
    target = np.eye(len(free) + 1)[-1]
    for _ in range(_MOST_CUTS):
        inner = project(outer.reshape(w.T.shape).T).T.ravel()
        answer = min(answer, inner, key=excess)
        closed = excess(answer) - excess(outer) <= _GAP * unit**2
        normal = scipy.linalg.solve_triangular(factor, outer - inner, lower=True)
        if closed or not normal.any():
            break
        cut = np.append(-normal, (outer - inner) @ (free - inner) / unit) / np.linalg.norm(normal)
        # Lawson and Hanson's reduction of a least-distance problem to nonnegative least squares.
        cuts = np.column_stack([cuts, cut])
        try:
            multipliers, _ = scipy.optimize.nnls(cuts, target, maxiter=50 * cuts.shape[1])
        except (RuntimeError, np.linalg.LinAlgError):
            break
        residual = cuts @ multipliers - target
        move = scipy.linalg.solve_triangular(factor.T, -unit * residual[:-1] / residual[-1])
        outer = free + move
    solved = excess(answer) - excess(outer) <= _GAP**0.5 * unit**2
    return answer.reshape(w.T.shape).T - w, solved
