"""How far each coefficient could be from its value without the poison that the fit kept."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.sklearn._fitted import Fitted
from rsco_plugins.sklearn._sandwich import Sandwich

REFITS_PER_COEFFICIENT = 4
# Classes whose mean loss is this small are separated, and the fit could go on for ever.
_SEPARATED = 1e-3


def ranges(
    fitted: Fitted, sandwich: Sandwich, wanted: Mask, leverage: Array, deviations: float
) -> tuple[Array, Array]:
    """The extremes of each coefficient without a share 2ε, widened by standard errors.

    One ε is for poison that was kept. The other is for the real rows that it replaced, which may
    all have pushed the other way.
    """
    low, high = _extremes(fitted, sandwich, wanted, 2 * fitted.epsilon, deviations)
    # Far rows can hold the fit where they lie, and then they seem to push neither way.
    if near := _without(fitted, leverage, fitted.epsilon):
        own = Sandwich(near)
        others = _extremes(near, own, wanted & own.identified, fitted.epsilon, deviations)
        low, high = np.fmin(low, others[0]), np.fmax(high, others[1])
    return low, high


def _extremes(
    fitted: Fitted, sandwich: Sandwich, wanted: Mask, share: float, deviations: float
) -> tuple[Array, Array]:
    ends = np.full((2, fitted.w.size), np.nan)
    for j in map(int, np.flatnonzero(wanted)):
        pushes = sandwich.influences(j)
        down, up = _without(fitted, pushes, share), _without(fitted, -pushes, share)
        found = [down.w.flat[j] if down else -np.inf, up.w.flat[j] if up else np.inf]
        ends[:, j] = min(fitted.w.flat[j], *found), max(fitted.w.flat[j], *found)
    margins = deviations * sandwich.std_error
    return ends[0] - margins, ends[1] + margins


def _without(fitted: Fitted, scores: Array, share: float) -> Fitted | None:
    """The refit without the highest positive scores, or None if the rest have no minimum."""
    order = np.argsort(-scores, kind="stable")
    order = order[(scores[order] > 0) & fitted.kept[order]]
    excess = np.cumsum(fitted.weights[order]) - share * fitted.sample_weight.sum()
    trust, problem = fitted.trust.copy(), fitted.problem
    trust[order] *= (excess / fitted.weights[order]).clip(0, 1)
    weights = trust * fitted.sample_weight
    if not weights.any():
        return None
    fit = problem.fit(trust, fitted.domain or Unconstrained(), fitted.w.ravel())
    if not fit.converged:
        return None
    separable = problem.labels is not None and not fitted.alpha
    if separable and weights @ problem.losses(fit.w) < _SEPARATED * (weights @ fitted.precision):
        return None
    w = fit.w.reshape(fitted.w.shape)
    return attrs.evolve(fitted, w=w - fitted.is_coupled * w.mean(axis=0), trust=trust)
