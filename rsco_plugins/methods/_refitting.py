"""What the methods that refit have in common."""

import numpy as np

from rsco_core import Array, Plan, Problem, Step
from rsco_plugins._data.table import absurd_limits, summary
from rsco_plugins._learners.former import Fit
from rsco_plugins._learners.losses import is_of_labels
from rsco_plugins._problems.former import LinearProblem
from rsco_plugins._statistics import Mask, length

ADVICE = (
    "The last fit stopped short of its optimum. Standardize the columns or add a penalty; "
    'for a custom loss with kinks, use .method("projected-gradient").'
)


def classes_of(problem: Problem) -> list[Mask]:
    """The rows of each class that has any weight; nothing unless the problem is a classifier."""
    if not isinstance(problem, LinearProblem) or not is_of_labels(problem._model.loss):
        return []
    model = problem._model
    members = (model.labels == label for label in range(max(model.targets.shape[1], 2)))
    return [rows for rows in members if model.sample_weight[rows].any()]


def first_trust(problem: Problem, epsilon: float) -> Array:
    """0 for rows that a fit could not digest, if they are few enough to be poison; else 1."""
    trust = np.ones(problem.n_samples)
    if not isinstance(problem, LinearProblem) or epsilon == 0:
        return trust
    model = problem._model
    low, high = absurd_limits(*summary(model.targets[:, :1], model.sample_weight))
    absurd = model.table.absurd_rows() | ((model.targets < low) | (model.targets > high))[:, 0]
    if np.average(absurd, weights=model.sample_weight) <= 1.5 * epsilon:
        trust[absurd] = 0
    return trust


def report(plan: Plan, index: int, total: int, fit: Fit, trust: Array) -> None:
    weights = trust * fit.gradients.sample_weight
    norm = length(fit.gradients.weighted_sum(weights / weights.sum()))
    plan.report(Step(index, total, fit.w, norm, weights.sum() / fit.gradients.sample_weight.sum()))
