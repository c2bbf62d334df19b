"""How far each coefficient could be from its value without the poison that the fit kept."""

import bisect

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._inference.covariance import jackknife
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.sandwich import Sandwich
from rsco_plugins._problems.separation import is_separated
from rsco_plugins._statistics import Mask
from rsco_plugins.projectors import Unconstrained

REFITS_PER_COEFFICIENT = 4
_ROUND_EPSILONS = [step / unit for unit in (10_000, 1000, 100) for step in range(1, 10)] + [
    step / 100 for step in range(10, 50)
]


def ranges(
    fitted: Fitted, sandwich: Sandwich, wanted: Mask, leverage: Array, level: float, margins: Array
) -> tuple[Array, Array]:
    """The extremes of each coefficient without a share 2ε, widened by an interval.

    One ε is for poison that was kept. The other is for the real rows that it replaced, which may
    all have pushed the other way.
    """
    low, high = _extremes(fitted, sandwich, wanted, 2 * fitted.epsilon, margins)
    # Far rows can hold the fit where they lie, and then they seem to push neither way.
    if near := _without(fitted, leverage, fitted.epsilon):
        own = Sandwich(near)
        margins = jackknife(near, own).margins(level)
        others = _extremes(near, own, wanted & own.identified, fitted.epsilon, margins)
        low, high = np.fmin(low, others[0]), np.fmax(high, others[1])
    return low, high


def tolerable_epsilon(
    fitted: Fitted, sandwich: Sandwich, at: int, leverage: Array, level: float, margins: Array
) -> float:
    """The largest round ε, below the fit's own, at which this range would exclude zero; or 0."""
    wanted = np.arange(fitted.w.size) == at
    choices = [epsilon for epsilon in _ROUND_EPSILONS if epsilon < fitted.epsilon]

    def spans_zero(epsilon: float) -> bool:
        smaller = attrs.evolve(fitted, epsilon=epsilon)
        low, high = ranges(smaller, sandwich, wanted, leverage, level, margins)
        return bool(low[at] <= 0 <= high[at])

    return [0.0, *choices][bisect.bisect_left(choices, True, key=spans_zero)]


def _extremes(
    fitted: Fitted, sandwich: Sandwich, wanted: Mask, share: float, margins: Array
) -> tuple[Array, Array]:
    ends = np.full((2, fitted.w.size), np.nan)
    for j in map(int, np.flatnonzero(wanted)):
        pushes = sandwich.influences(j)
        down, up = _without(fitted, pushes, share), _without(fitted, -pushes, share)
        found = [down.w.flat[j] if down else -np.inf, up.w.flat[j] if up else np.inf]
        ends[:, j] = min(fitted.w.flat[j], *found), max(fitted.w.flat[j], *found)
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
    w = fit.w.reshape(fitted.w.shape)
    rest = attrs.evolve(fitted, w=w - fitted.is_coupled * w.mean(axis=0), trust=trust)
    return None if is_separated(rest) else rest
