"""How far each coefficient could be from its value without the poison that the fit kept."""

import numpy as np

from rsco_core import Array
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.sklearn._fitted import Fitted

# Classes whose mean loss is this small are separated, and the fit could go on for ever.
_SEPARATED = 1e-3


def extremes(fitted: Fitted, coefficient: int, influences: Array) -> tuple[float, float]:
    """The coefficient refitted without the rows that push it up most, and then down most.

    A share 2ε goes: ε for poison that was kept, and ε for the real rows that it replaced, which
    may all have pushed the other way.
    """
    estimate = float(fitted.w.flat[coefficient])
    low = _refitted(fitted, coefficient, influences)
    high = _refitted(fitted, coefficient, -influences)
    return (
        -np.inf if low is None else min(low, estimate),
        np.inf if high is None else max(high, estimate),
    )


def _refitted(fitted: Fitted, coefficient: int, pushes: Array) -> float | None:
    """None if the remaining rows set no bound."""
    order = np.argsort(-pushes, kind="stable")
    order = order[pushes[order] > 0]
    budget = 2 * fitted.epsilon * fitted.sample_weight.sum()
    trust, totals = fitted.trust.copy(), np.cumsum(fitted.weights[order])
    trust[order] *= ((totals - budget) / fitted.weights[order]).clip(0, 1)
    if not trust.any():
        return None
    problem = fitted.problem
    fit = problem.fit(trust, fitted.domain or Unconstrained(), fitted.w.ravel())
    if not fit.converged:
        return None
    if problem.labels is not None and not fitted.alpha:
        risk = np.average(problem.losses(fit.w), weights=trust * fitted.sample_weight)
        if risk < _SEPARATED * fitted.precision[fitted.kept].mean():
            return None
    outputs = fit.w.reshape(fitted.w.shape)
    return float((outputs - fitted.is_coupled * outputs.mean(axis=0)).flat[coefficient])
