"""Checks the paper's good-set condition (Definition 4) on given samples."""

import math

import attrs
import numpy as np

from rsco_core import Problem
from rsco_plugins import _checks
from rsco_plugins._statistics import Mask, largest, length

_BATCHES = 40


@attrs.frozen(eq=False, slots=False)
class GoodSet:
    """At least 1 − ε of the rows, and the two constants that the definition's O(·) hides.

    Attributes:
        second_moment: ‖mean of (gᵢ − ∇f̄)(gᵢ − ∇f̄)ᵀ‖ over σ².
        mean_error: ‖mean of gᵢ − ∇f̄‖ over σ√ε.
    """

    rows: Mask = attrs.field(repr=False)
    second_moment: float
    mean_error: float


def good_set(
    problem: Problem, w: object, population_gradient: object, *, epsilon: float, sigma: float
) -> GoodSet:
    """The best set that peeling the widest direction finds at w. It builds the n × d array.

    Constants near 1 prove that a good set exists. Large ones only suggest that none does.
    """
    _checks.number("epsilon", epsilon, high=0.5, closed=False)
    _checks.number("sigma", sigma, closed=False)
    gradients = problem.gradients(_checks.point(w, problem.dim))
    truth = _checks.vector("population_gradient", population_gradient, problem.dim)
    errors = ((gradients.to_array() - truth) / sigma).clip(-1e100, 1e100)
    weight = gradients.sample_weight
    rows, found = weight > 0, []
    for batch in range(1, _BATCHES + 2):
        shares = weight[rows] / weight[rows].sum()
        moments, axes = np.linalg.eigh(errors[rows].T @ (shares[:, None] * errors[rows]))
        mean_error = length(shares @ errors[rows]) / math.sqrt(epsilon)
        found.append(GoodSet(rows, float(moments[-1]), mean_error))
        due = batch / _BATCHES * epsilon * weight.sum() - weight[~rows].sum()
        rows = rows & ~largest(np.abs(errors @ axes[:, -1]), weight * rows, due)
    return min(found, key=lambda candidate: max(candidate.second_moment, candidate.mean_error))
