"""Screens a linear model on a wide or sparse table, with matrix-vector products alone."""

from typing import cast

import numpy as np

from rsco_core import Array, ArrayGradients, Plan
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._learners import losses
from rsco_plugins._learners.former import ROUGH, Fit, refit
from rsco_plugins._problems.former import LinearProblem
from rsco_plugins._screen.look_alikes import UnitRows
from rsco_plugins._screen.residuals import PSEUDO_COUNT, least_count
from rsco_plugins._statistics import Indices, Mask, as_counts, largest, quantile

# With fewer rows, none can be spared to show how wrong an honest row can be.
_FEWEST_ROWS = 100
_HELD_OUT_ROWS = 200
_FEWEST_CONTROLS = 12
_PURITY = 0.6
# Sizes of errors. A group is refuted at about 1; a row on its own needs more.
_CLEAR = 2.0
_ALONE = 2.5
_ALONE_LABEL = 9.0


def screen_wide(plan: Plan, trust: Array, rounds: int) -> tuple[Array, Array]:
    """Trust in each row, and a start for the last fit. Rows without `trust` stay out."""
    counts = as_counts(cast(LinearProblem, plan.problem)._model.sample_weight)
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
    return trust, _restart(plan, fit)


def _restart(plan: Plan, fit: Fit) -> Array:
    """Without a penalty many fits may be optimal, and the last one would still hold the poison."""
    return fit.w if cast(LinearProblem, plan.problem)._model.alpha else plan.start


class _Trial:
    def __init__(self, plan: Plan, counts: Array, ordinary: Fit) -> None:
        self._plan, self._model = plan, cast(LinearProblem, plan.problem)._model
        self._of_labels = losses.is_of_labels(self._model.loss)
        self._is_small = counts.sum() < _FEWEST_ROWS
        self._unit_rows = UnitRows(self._model, counts)
        ones = np.ones(self._model.table.rows.shape[1])
        self._lengths = np.where(counts > 0, self._model.design.row_norms(ones), 0)
        if self._of_labels:
            self._first_errors = self._label_errors(ordinary, counts)

    def verdict(self, fit: Fit, counts: Array, budget: float) -> tuple[Array, Fit]:
        """The errors of the refuted rows, zero for the others, and the fit without all suspects."""
        plan = self._plan
        loners, groups = self._suspects(fit, counts, budget)
        share = 0 if self._is_small else min(_HELD_OUT_ROWS / np.count_nonzero(counts), 0.1)
        held_out = (counts > 0) & (plan.rng.random(len(counts)) < share)
        left_out = self._affordable([held_out, *groups, loners], counts)
        fit = refit(
            plan.problem,
            np.where(left_out, 0, np.sign(counts)),
            plan.projector,
            _restart(plan, fit),
            ROUGH,
        )

        controls = counts * (held_out & left_out)
        if self._of_labels:
            errors = self._label_errors(fit, counts)
            # Near the boundary, only rows that had won the first fit over are refuted, and only
            # if they fare worse than rows that were left out by lot.
            refuted = errors > np.clip(self._first_errors + 0.3, 0.65, 1.5)
            refuted &= errors > self._among_controls(errors, controls, 0.8)
            alone = errors > np.clip(self._first_errors + 0.5, 0.8, _ALONE)
            alone &= errors > self._among_controls(errors, controls, 0.93)
        else:
            errors = self._residual_errors(fit, counts, controls)
            refuted, alone = errors > 1, errors > _ALONE

        guilty = loners & (errors > (_ALONE_LABEL if self._of_labels else _ALONE))
        for rows in groups:
            pure = np.average(refuted, weights=counts * rows) > _PURITY
            guilty |= rows & ((errors > 0.5) if pure else alone)
        errors = np.where(guilty & left_out, errors, 0)
        return np.where(largest(errors, counts, 1.3 * budget), errors, 0), fit

    def _suspects(self, fit: Fit, counts: Array, budget: float) -> tuple[Mask, list[Mask]]:
        """Rows that stand out on their own, and groups of look-alikes."""
        plan, model = self._plan, self._model
        slopes = np.where(counts[:, None] > 0, cast(LinearGradients, fit.gradients).slopes, 0)
        pulls = np.linalg.norm(slopes, axis=1) * self._lengths
        loners = largest(self._lengths, counts, budget)
        if not self._of_labels:
            offsets = np.abs(model.targets[:, 0] - quantile(model.targets[:, 0], counts, 0.5))
            loners |= largest(offsets, counts, budget)
        if self._is_small:
            return loners, []

        # Capped, so that a group outweighs one long row.
        capped = np.minimum(pulls / (quantile(pulls, counts, 0.9) or 1.0), 1) + 1e-9 * (counts > 0)
        cosines = self._unit_rows.cosines(capped, plan.rng)
        sketch = ArrayGradients(cosines * pulls[:, None], counts)
        nominees = (plan.estimator.estimate(sketch, plan.facts, plan.rng).weights < 0.5) & (
            counts > 0
        )
        if self._of_labels:
            # Leaving out rows near the boundary would move it.
            sides, loners = model.labels, loners | (nominees & (self._first_errors > 1))
        else:
            sides = (slopes[:, 0] > 0).astype(np.intp)
            loners |= nominees | largest(pulls, counts, budget)
        return loners, self._unit_rows.groups(cosines, capped, sides, budget)

    def _affordable(self, lists: list[Mask], counts: Array) -> Mask:
        """The union of the lists, as far as a fit still sees a good part of every class."""
        classes: Indices = self._model.labels if self._of_labels else np.zeros(len(counts), np.intp)
        most = (0.4 if self._of_labels else 0.8) * np.bincount(classes, counts)
        union = np.zeros(len(counts), dtype=bool)
        for rows in lists:
            union |= rows & (np.bincount(classes, counts * (union | rows)) <= most)[classes]
        return union

    def _among_controls(self, errors: Array, controls: Array, level: float) -> Array:
        """For each row, that quantile of the errors of the controls in its class."""
        labels = self._model.labels
        classes = (controls * (labels == label) for label in range(labels.max() + 1))
        limits = [
            quantile(errors, rows, level) if rows.sum() >= _FEWEST_CONTROLS else _ALONE_LABEL
            for rows in classes
        ]
        return np.array(limits)[labels]

    def _label_errors(self, fit: Fit, counts: Array) -> Array:
        """0 is a typical margin, and 1 is the decision boundary."""
        with np.errstate(over="ignore", invalid="ignore"):
            margins = losses.margins(self._predictions(fit), self._model.targets)
            return np.asarray(1 - margins / max(quantile(np.abs(margins), counts, 0.5), 1))

    def _residual_errors(self, fit: Fit, counts: Array, controls: Array) -> Array:
        """1 is three standard deviations of the controls' residuals, or without them of y."""
        targets = self._model.targets
        with np.errstate(over="ignore", invalid="ignore"):
            if isinstance(self._model.loss, losses.Poisson):
                least = least_count(targets)
                linear = np.logaddexp(self._predictions(fit), np.log(PSEUDO_COUNT * least))
                sizes = finite(np.sqrt(2 * self._model.loss.values(linear, targets) / least))
                usual = max(quantile(sizes, controls if controls.any() else counts, 0.68), 1)
            else:
                sizes = finite(np.abs(self._predictions(fit) - targets)[:, 0])
                spread = np.abs(targets[:, 0] - quantile(targets[:, 0], counts, 0.5))
                values, rows = (sizes, controls) if controls.any() else (spread, counts)
                usual = max(quantile(values, rows, 0.68), quantile(spread, counts, 0.8) / 1000)
            return finite(sizes / (3 * usual or 3 * quantile(spread, counts, 1) or 1.0))

    def _predictions(self, fit: Fit) -> Array:
        return finite(self._model.design.times(self._model.unpack(fit.w)))
