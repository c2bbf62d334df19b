"""Decides which intervals are valid for a fit, and says why the others are not."""

from collections.abc import Iterator, Sequence

import numpy as np

from rsco_core import Array, SmoothLoss
from rsco_plugins import _checks
from rsco_plugins._inference.covariance import Covariance, jackknife
from rsco_plugins._inference.doubt import mending_shifts, shifts
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.levels import level_sizes
from rsco_plugins._inference.noise import means
from rsco_plugins._inference.ranges import REFITS_PER_COEFFICIENT, ranges, tolerable_epsilon
from rsco_plugins._inference.sandwich import Sandwich
from rsco_plugins._problems.separation import runaways
from rsco_plugins._statistics import Mask

_MOST_COEFFICIENTS = 5000
# In multiplications: about a minute of refits.
_MOST_WORK = 5e11
_ROUNDING = 1e-13
# So many of the strongest effects are tried at a smaller ε.
_TRIED = 3


class Inference:
    def __init__(self, fitted: Fitted, names: Sequence[str], level: float) -> None:
        self._fitted, self._names, self._level, size = fitted, names, level, fitted.w.size
        self.std_error, self.margins, self.p_value, self.low, self.high = np.full((5, size), np.nan)
        self.covariance = np.full((size * (size <= _MOST_COEFFICIENTS),) * 2, np.nan)
        self.notes: list[str] = []

    def find_errors(self, residuals: Array, leverage: Array) -> Sandwich | None:
        fitted = self._fitted
        if not (reason := _obstacle(fitted)):
            found = jackknife(fitted, sandwich := Sandwich(fitted))
            reason = "the constraint is active" * _constraint_is_active(fitted, sandwich, found)
        if reason:
            self.notes += [f"No interval is given, because {reason}."]
            return None

        valid = np.ones(fitted.w.size, bool)
        for is_faulty, cause in _faults(fitted, sandwich, found):
            self._note(valid & is_faulty, f"No interval for {{}}: {cause}.")
            valid &= ~is_faulty
        if fitted.problem.labels is None:
            for shift in shifts(fitted, sandwich, residuals, leverage):
                found = found.widened(shift)
        for shift in mending_shifts(fitted):
            found = found.widened(shift)
        self.std_error[valid] = found.std_error[valid]
        self.margins[valid] = found.margins(self._level)[valid]
        self.p_value[valid] = found.p_values(fitted.w.ravel())[valid]
        self.covariance = np.where(np.outer(valid, valid), found.matrix, np.nan)
        self.notes += _remarks(fitted)
        return sandwich

    def find_ranges(self, sandwich: Sandwich, leverage: Array, wanted: bool | None) -> None:
        fitted, size, valid = self._fitted, self._fitted.w.size, ~np.isnan(self.std_error)
        refits = REFITS_PER_COEFFICIENT * size
        if not fitted.epsilon:
            self.low, self.high = fitted.w.ravel() - self.margins, fitted.w.ravel() + self.margins
        elif wanted is None and refits * size**2 * (len(fitted.trust) + size) > _MOST_WORK:
            self.notes += [f"The ranges take {refits} refits; pass ranges=True to compute them."]
        elif wanted is not False:
            self.low, self.high = ranges(
                fitted, sandwich, valid, leverage, self._level, self.margins
            )
            self._note(
                np.isinf(self.high - self.low),
                "The range of {} is unbounded: a share 2ε of the rows holds all that limits it.",
            )
            self._note_rare_levels(valid, *level_sizes(fitted))
            self._note_spans_of_zero(sandwich, valid, leverage)

    def _note_spans_of_zero(self, sandwich: Sandwich, valid: Mask, leverage: Array) -> None:
        fitted, width = self._fitted, self._fitted.design.width
        columns = np.arange(fitted.w.size) % width
        slopes = np.flatnonzero(valid & (columns < width - fitted.design.intercept))
        if not len(slopes) or np.any((self.low[slopes] > 0) | (self.high[slopes] < 0)):
            return
        strengths = np.abs(fitted.w.ravel()[slopes]) / self.margins[slopes]
        if strengths.max() <= 1:
            self.notes += [
                "Every column's range spans zero, as does its interval. So it would at any ε: the "
                "effects are too weak for so few rows."
            ]
            return
        epsilon, best = max(
            (tolerable_epsilon(fitted, sandwich, at, leverage, self._level, self.margins), at)
            for at in slopes[np.argsort(-strengths)[:_TRIED]].tolist()
        )
        self.notes += [
            f"Every column's range spans zero, because at ε = {fitted.epsilon:g} it leaves out the "
            f"{200 * fitted.epsilon:.3g}% of the rows that support the effect most, and no effect "
            f"outlasts that. With the same trust, that of {self._names[columns[best]]} would "
            f"exclude zero at ε = {epsilon:g}."
        ]

    def _note_rare_levels(self, valid: Mask, sizes: Array, is_reference: Mask) -> None:
        budgets = np.floor(sizes / (self._fitted.epsilon * self._fitted.sample_weight.sum()))
        for count, limit in enumerate(("εn", "2εn")):
            for rows, which in ((~is_reference, "{}"), (is_reference, "the reference level of {}")):
                self._note(
                    valid & rows & (budgets == count),
                    f"Fewer than {limit} rows use {which}. If most of them are poison, the range "
                    "does not hold.",
                )

    def _note(self, coefficients: Mask, template: str) -> None:
        columns = np.flatnonzero(coefficients.reshape(self._fitted.w.shape).any(axis=0))
        if len(columns):
            self.notes += [template.format(_checks.listed([self._names[int(j)] for j in columns]))]


def _faults(fitted: Fitted, sandwich: Sandwich, found: Covariance) -> Iterator[tuple[Mask, str]]:
    """Coefficients whose interval would not be valid, and why."""
    yield (
        runaways(fitted).ravel(),
        "the trusted rows' loss has no minimum, since it separates the classes, or marks rows "
        "without events",
    )
    yield ~sandwich.identified, "the trusted rows do not tell it from other columns"
    unit = "row" if fitted.clusters is None else "cluster"
    yield found.is_alone, f"one {unit} alone decides it, and so cannot show its noise"
    if isinstance(fitted.problem.loss, SmoothLoss):
        yield (
            ~(np.abs(sandwich.step) <= 0.5 * found.std_error + sandwich.rounding),
            "the fit is not at a minimum of the trusted rows' loss. There may be none, as when "
            "a column separates the classes, or X is not the one fitted",
        )


def _obstacle(fitted: Fitted) -> str:
    if fitted.alpha and fitted.l1_ratio:
        return "an L1 penalty chose the coefficients from these same rows"
    if fitted.w.size > _MOST_COEFFICIENTS:
        return f"there are more than {_MOST_COEFFICIENTS} coefficients"
    if fitted.count <= fitted.design.width:
        return "there are no more trusted rows than coefficients"
    if fitted.problem.labels is None:
        y, expected = fitted.y[fitted.kept], means(fitted.problem.loss, fitted.z[fitted.kept])
        if np.abs(y - expected).max() <= _ROUNDING * np.abs(y).max():
            return "the trusted rows fit exactly, and so show no noise"
    if fitted.sits_on_ties:
        return "the fitted quantile sits on a target that many rows share, and so moves in jumps"
    return ""


def _remarks(fitted: Fitted) -> Iterator[str]:
    if fitted.alpha:
        yield "The intervals are for the penalized coefficients, which are biased toward zero."
    if not fitted.weights_are_counts:
        yield "The sample weights are not whole numbers, so they count as sampling weights."
    elif np.any(fitted.sample_weight > 1) and fitted.clusters is None:
        yield (
            "The sample weights are whole numbers, so they count as repeated rows. If they are "
            "sampling weights, give each row a cluster of its own."
        )
    if fitted.problem.labels is not None and np.any(fitted.kept & (fitted.trust < 1)):
        yield (
            "Some labels are in doubt. The intervals take their trust as known, so they are too "
            "narrow. The ranges allow for that, where they are bounded."
        )
    if fitted.clusters is not None:
        count = len(np.unique(fitted.clusters[fitted.kept]))
        yield f"The errors allow for dependence within each of {count} clusters."


def _constraint_is_active(fitted: Fitted, sandwich: Sandwich, found: Covariance) -> bool:
    """Whether the fit would leave the domain, were it free to."""
    if fitted.domain is None:
        return False
    free = fitted.w.ravel() + sandwich.step
    held_back = np.abs(fitted.domain.project(free) - free)
    return bool(np.any(held_back > 1e-6 * found.std_error + sandwich.rounding))
