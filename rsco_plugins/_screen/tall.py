"""Screens a linear model with many more rows than columns, by way of a sample of the rows."""

import functools
from typing import cast

import numpy as np

from rsco_core import Array, ArrayGradients, Plan, RobustMeanEstimator
from rsco_plugins._data.design import GRAM_LIMIT
from rsco_plugins._problems.former import LinearProblem
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._screen.rounds import Finding, Screen
from rsco_plugins._screen.transfer import transferred
from rsco_plugins._statistics import Indices, Mask, as_counts

_SAMPLE_CELLS = 500_000
_FEWEST_ROWS, _MOST_ROWS = 5000, 30_000
_ROWS_PER_COLUMN = 10
_PROBE_ROUNDING = 1e-6


def is_tall(model: LinearModel) -> bool:
    width = model.design.width
    sparse = model.table.density < 0.05 and width > 100
    return width <= GRAM_LIMIT and as_counts(model.sample_weight).sum() >= 2 * width and not sparse


def screen_tall(plan: Plan, trust: Array, rounds: int) -> tuple[Array, Array]:
    """Trust in each row, and a start for the last fit. Rows without `trust` stay out."""
    model = cast(LinearProblem, plan.problem)._model
    weight, width = model.sample_weight * trust, model.design.width
    spent = 1 - weight.sum() / model.sample_weight.sum()
    epsilon = max(plan.facts["epsilon"] - spent, 0) / (1 - spent)
    size = min(max(_SAMPLE_CELLS // width, _ROWS_PER_COLUMN * width, _FEWEST_ROWS), _MOST_ROWS)

    needs = {need.name for need in plan.estimator.contract.requires} | {"failure_probability"}
    facts = {name: plan.facts[name] for name in needs - {"sigma"} if name in plan.facts}
    nominate = functools.partial(_nominees, plan.estimator, facts, int(plan.rng.integers(2**63)))

    def screened(counts: Array, share: float) -> tuple[Indices, Finding]:
        rows, intercept = np.flatnonzero(counts), model.design.intercept
        targets, loss = model.targets[rows], model.loss
        screen = Screen(
            targets, counts[rows], loss, model.alpha, intercept, share, rounds, nominate
        )
        return rows, model.table.rows.on_sample(rows, screen)

    if np.count_nonzero(weight) <= size:
        rows, finding = screened(weight, epsilon)
        found: Array = np.ones(len(weight))
    else:
        counts = _drawn(weight, size, plan.rng)
        epsilon += 2 * np.sqrt(epsilon / size)  # The sample may hold more than its share.
        rows, finding = screened(counts, epsilon)
        found = transferred(model, rows, finding)
        # Categories that the sample missed look like outliers, and get a hearing of their own.
        if finding.probe.any() and found.min() == 0:
            strangers = np.abs(model.design.times(finding.probe)[:, 0]) > _PROBE_ROUNDING
            strangers &= (found == 0) & (weight > 0) & (counts == 0)
            if 0 < strangers.sum() <= size:
                rows, finding = screened(counts + strangers, epsilon)
    found[rows] = finding.trust
    return trust * found, model.pack(finding.trusted)


def _drawn(weight: Array, size: int, rng: np.random.Generator) -> Array:
    """How often each row is in a sample of that size, with chances that follow the weights."""
    present = np.flatnonzero(weight)
    if np.ptp(weight[present]) == 0:
        rows = rng.choice(present, size, replace=False)
    else:
        rows = rng.choice(len(weight), size, p=weight / weight.sum())
    return np.bincount(rows, minlength=len(weight)).astype(np.float64)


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
