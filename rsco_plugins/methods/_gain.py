"""Whether an answer is better than the start, from gradients alone."""

import math

import numpy as np

from rsco_core import Array, Plan
from rsco_plugins._bumps import bump_start
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._rates import sample_size
from rsco_plugins._statistics import Mask, length, quantile
from rsco_plugins.methods._oracle import shares

_NODES = 4
_GROSS = 30.0
_SLACK = 1.05


def gain(plan: Plan, w: Array) -> tuple[float, float]:
    """The fall in risk from the start to w: on a kind reading of the rows, and on a harsh one.

    Both leave out plainly bad rows, and spend the rest of ε on those that gain least, or most.
    """
    gains, mass = _row_gains(plan, plan.restore(plan.start), plan.restore(w))
    epsilon = plan.facts.get("epsilon", 0.0)
    mass = mass * ~_plainly_bad(gains, mass, epsilon, sample_size(plan.facts))
    spare = max(epsilon - (1 - mass.sum()), 0.0)
    order = np.argsort(gains)
    gains, below = gains[order], np.cumsum(mass[order])

    def between(low: float, high: float) -> Array:
        return shares(np.diff(below.clip(low, high), prepend=low))

    # The slack keeps rounding from leaving a sliver of a huge row.
    kind, harsh = between(spare + 1e-9, below[-1]), between(0.0, below[-1] - spare - 1e-9)
    deviation = length(np.sqrt(harsh) * (gains - harsh @ gains))
    error = deviation * math.sqrt((plan.facts["dim"] + 1) / sample_size(plan.facts))
    return float(kind @ gains), float(harsh @ gains) - error


def _plainly_bad(gains: Array, mass: Array, epsilon: float, size: float) -> Mask:
    """Gross rows, and a separate group of about the size that the user foretold. No mere tail."""
    offsets = quantile(gains, mass, 0.5) - gains
    typical = quantile(np.abs(offsets), mass, max(1 - 2 * epsilon, 0.5)) or math.inf
    with np.errstate(over="ignore"):
        offsets = (offsets / typical).clip(-1e100, 1e100)
    bad = np.abs(offsets) > _GROSS
    group = offsets > bump_start(offsets, mass * size, size / 2)
    if mass[group].sum() > epsilon / 2:
        bad |= group
    # More of them than the adversary has means that some are real, and then any may be.
    return bad if mass[bad].sum() <= _SLACK * epsilon else np.zeros_like(bad)


def _row_gains(plan: Plan, start: Array, end: Array) -> tuple[Array, Array]:
    """By the midpoint rule along the chord, with each row's share of the weight."""
    gains = np.zeros(plan.original.n_samples)
    for node in (np.arange(_NODES) + 0.5) / _NODES:
        gradients = plan.original.gradients(start + node * (end - start))
        gains -= finite(gradients.project(end - start)).clip(-1e300, 1e300) / _NODES
    if penalty := plan.penalty:
        gains += penalty.value(start) - penalty.value(end)
    return gains, shares(gradients.sample_weight)
