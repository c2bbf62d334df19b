"""Screens a linear model on a wide or sparse table, with matrix-vector products alone."""

from typing import cast

import numpy as np

from rsco_core import Array, ArrayGradients, Plan
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._learners import losses
from rsco_plugins._learners.refit import ROUGH, Fit, refit
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._screen.appeal import with_witnesses
from rsco_plugins._screen.look_alikes import UnitRows
from rsco_plugins._statistics import as_counts, largest, quantile

# Below this, the rows that are held out to measure the noise are too few.
_FEWEST_ROWS = 100
_HELD_OUT = 0.1
_PURITY = 0.6
# Sizes of errors. A group is refuted at about 1; a row on its own needs more.
_CLEAR = 2.0
_ALONE = 2.5
_ALONE_LABEL = 9.0


def screen_wide(plan: Plan, trust: Array, rounds: int) -> tuple[Array, Array]:
    """Trust in each row, and a start for the last fit. Rows without `trust` stay out."""
    model = cast(LinearProblem, plan.problem)._model
    counts = as_counts(model.sample_weight)
    if counts.sum() < _FEWEST_ROWS:
        return trust, plan.start
    budget, trust = plan.facts["epsilon"] * counts.sum(), trust.copy()
    fit = refit(plan.problem, trust, plan.projector, plan.start, ROUGH)
    trial = _Trial(plan, counts * trust, fit)
    spent = counts @ (1 - trust)
    for _ in range(rounds):
        if spent > 0.95 * budget:
            break
        errors, fit = trial.verdict(fit, counts * trust, budget - 0.8 * spent)
        trust[errors > 0] = 0
        # Only clear cases use up the budget, or call for another round.
        clear = counts @ (errors > _CLEAR)
        spent += clear
        if clear <= 0.1 * budget:
            break
    return trust, fit.w


class _Trial:
    def __init__(self, plan: Plan, counts: Array, ordinary: Fit) -> None:
        self._plan, self._model = plan, cast(LinearProblem, plan.problem)._model
        self._of_labels = losses.is_of_labels(self._model.loss)
        self._unit_rows = UnitRows(self._model, counts)
        ones = np.ones(self._model.table.rows.shape[1])
        self._lengths = np.where(counts > 0, self._model.design.row_norms(ones), 0)
        self._first_errors = self._errors(ordinary, counts)

    def verdict(self, fit: Fit, counts: Array, budget: float) -> tuple[Array, Fit]:
        """The errors of the refuted rows, zero for the others, and the fit without all suspects."""
        plan, model, present = self._plan, self._model, counts > 0
        slopes = np.where(present[:, None], cast(LinearGradients, fit.gradients).slopes, 0)
        pulls = np.linalg.norm(slopes, axis=1) * self._lengths
        # Capped, so that a group outweighs one long row.
        capped = np.minimum(pulls / (quantile(pulls, counts, 0.9) or 1.0), 1) + 1e-9 * present
        sides = model.labels if self._of_labels else (slopes[:, 0] > 0).astype(np.intp)
        cosines = self._unit_rows.cosines(capped, plan.rng)
        groups = self._unit_rows.groups(cosines, capped, sides, budget)

        sketch = ArrayGradients(cosines * pulls[:, None], counts)
        nominees = plan.estimator.estimate(sketch, plan.facts, plan.rng).weights < 0.5
        loners = largest(self._lengths, counts, budget)
        held_out = np.zeros_like(present)
        if self._of_labels:
            # Leaving out rows near the boundary would move it.
            loners |= nominees & (self._first_errors > 1)
        else:
            offsets = np.abs(model.targets[:, 0] - quantile(model.targets[:, 0], counts, 0.5))
            loners |= nominees | largest(pulls, counts, budget) | largest(offsets, counts, budget)
            held_out = present & (plan.rng.random(len(counts)) < _HELD_OUT)

        core = present & ~np.any([loners, held_out, *groups], axis=0)
        if counts @ core < counts.sum() / 5:
            core = present & ~np.any([largest(pulls, counts, budget), held_out], axis=0)
        fit = refit(plan.problem, core.astype(np.float64), plan.projector, fit.w, ROUGH)
        errors = self._errors(fit, counts * held_out if held_out.any() else counts)
        guilty = loners & (errors > (_ALONE_LABEL if self._of_labels else _ALONE))
        refuted, alone = errors > 1, errors > _ALONE
        if self._of_labels:
            # Near the boundary, only rows that had won the first fit over are refuted.
            refuted = errors > np.clip(self._first_errors + 0.3, 0.65, 1.5)
            alone |= errors > np.maximum(self._first_errors + 0.5, 0.8)
        for rows in groups:
            pure = np.average(refuted, weights=counts * rows) > _PURITY
            guilty |= rows & ((errors > 0.5) if pure else alone)
        if self._of_labels:
            guilty = with_witnesses(guilty, sides, counts)
        return np.where(guilty & largest(errors * guilty, counts, 1.3 * budget), errors, 0), fit

    def _errors(self, fit: Fit, reference: Array) -> Array:
        """1 is the decision boundary, or three standard deviations of the reference rows."""
        model = self._model
        with np.errstate(over="ignore", invalid="ignore"):
            predictions = finite(model.design.times(model.unpack(fit.w)))
            if self._of_labels:
                margins = losses.margins(predictions, model.targets)
                return np.asarray(1 - margins / max(quantile(np.abs(margins), reference, 0.5), 1))
            loss = model.loss if isinstance(model.loss, losses.Poisson) else losses.Squared()
            sizes = finite(np.sqrt(loss.values(predictions, model.targets)))
            rounding = 1e-3 * quantile(sizes, reference, 0.99) or 1.0
            return finite(sizes / max(3 * quantile(sizes, reference, 0.68), rounding))
