"""Screens a linear model with many more rows than columns, by way of a sample of the rows."""

import functools
from typing import cast

import numpy as np

from rsco_core import Array, ArrayGradients, Plan, RobustMeanEstimator
from rsco_plugins._data.design import GRAM_LIMIT
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._screen.rounds import Screen
from rsco_plugins._screen.transfer import transferred
from rsco_plugins._statistics import Mask, as_counts

_SAMPLE_CELLS = 500_000
_FEWEST_ROWS, _MOST_ROWS = 5000, 30_000
_ROWS_PER_COLUMN = 10


def is_tall(model: LinearModel) -> bool:
    width = model.design.width
    sparse = model.table.density < 0.05 and width > 100
    return width <= GRAM_LIMIT and as_counts(model.sample_weight).sum() >= 2 * width and not sparse


def screen_tall(plan: Plan, trust: Array, rounds: int) -> tuple[Array, Array]:
    """Trust in each row, and a start for the last fit. Rows without `trust` stay out."""
    model = cast(LinearProblem, plan.problem)._model
    weight, width = model.sample_weight * trust, model.design.width
    spent = 1 - weight.sum() / model.sample_weight.sum()
    present = sampled = np.flatnonzero(weight)
    size = min(max(_SAMPLE_CELLS // width, _ROWS_PER_COLUMN * width, _FEWEST_ROWS), _MOST_ROWS)
    epsilon = max(plan.facts["epsilon"] - spent, 0) / (1 - spent)
    if len(present) > size:
        sampled = np.sort(plan.rng.choice(present, size, replace=False))
        epsilon += 2 * np.sqrt(epsilon / size)  # The sample may hold more than its share.

    needs = {need.name for need in plan.estimator.contract.requires} | {"failure_probability"}
    facts = {name: plan.facts[name] for name in needs - {"sigma"} if name in plan.facts}
    nominate = functools.partial(_nominees, plan.estimator, facts, int(plan.rng.integers(2**63)))
    screen = Screen(
        model.targets[sampled],
        weight[sampled],
        model.loss,
        model.alpha,
        model.design.intercept,
        epsilon,
        rounds,
        nominate,
    )
    finding = model.table.rows.on_sample(sampled, screen)
    trust = trust.copy()
    if len(present) > size:
        trust *= transferred(model, sampled, finding)
    else:
        trust[sampled] = finding.trust
    return trust, model.pack(finding.trusted)


def _nominees(
    estimator: RobustMeanEstimator,
    facts: dict[str, float],
    seed: int,
    gradients: Array,
    counts: Array,
    budget: float,
) -> Mask:
    """The gradients are whitened, so their σ is 1."""
    n, dim = gradients.shape
    if dim == 0:
        return np.zeros(n, dtype=bool)
    epsilon = min(budget / counts.sum(), facts.get("epsilon", 0.5))
    own = facts | {"epsilon": epsilon, "sigma": 1.0, "n_samples": n, "dim": dim}
    found = estimator.estimate(ArrayGradients(gradients, counts), own, np.random.default_rng(seed))
    return found.weights < 0.5
