"""Decides which intervals are valid for a fit, and says why the others are not."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from rsco_core import AdaptiveLoss, Array, SmoothLoss
from rsco_plugins._statistics import Mask
from rsco_plugins.sklearn import _outliers
from rsco_plugins.sklearn._fitted import Fitted
from rsco_plugins.sklearn._ranges import REFITS_PER_COEFFICIENT, ranges
from rsco_plugins.sklearn._sandwich import Sandwich
from rsco_plugins.sklearn._summary import Summary

_MOST_COEFFICIENTS = 5000
# In multiplications: about a minute of refits.
_MOST_WORK = 5e11
_NAMES_SHOWN = 5


def summarize(
    fitted: Fitted,
    columns: Sequence[str],
    classes: Sequence[str],
    level: float,
    with_ranges: bool | None,
) -> Summary:
    names = (*columns, *["intercept"] * fitted.design.intercept)
    deviations = float(scipy.special.ndtri(0.5 + level / 2))
    # Dropped rows may be as large as floats go.
    with np.errstate(all="ignore"):
        residuals, leverage = _outliers.residuals(fitted), _outliers.leverage(fitted)
        spreads, inference = _outliers.spreads(fitted), _Inference(fitted, names)
        if sandwich := inference.find_errors():
            inference.find_ranges(sandwich, leverage, deviations, with_ranges)
    margins = deviations * inference.std_error
    dropped = np.flatnonzero((fitted.trust < 0.5) & (fitted.sample_weight > 0))
    estimate = fitted.w.ravel()
    shape = fitted.w.shape if len(fitted.w) > 1 else (-1,)
    return Summary(
        names=names,
        classes=tuple(classes) if len(fitted.w) > 1 else (),
        level=level,
        epsilon=fitted.epsilon,
        estimate=estimate.reshape(shape),
        std_error=inference.std_error.reshape(shape),
        lower=(estimate - margins).reshape(shape),
        upper=(estimate + margins).reshape(shape),
        robust_lower=inference.low.reshape(shape),
        robust_upper=inference.high.reshape(shape),
        dropped=dropped[np.argsort(-np.abs(residuals[dropped]), kind="stable")],
        residuals=residuals,
        leverage=leverage,
        spreads=spreads,
        notes=tuple(inference.notes),
    )


class _Inference:
    def __init__(self, fitted: Fitted, names: Sequence[str]) -> None:
        self._fitted, self._names = fitted, names
        self.std_error, self.low, self.high = np.full((3, fitted.w.size), np.nan)
        self.notes: list[str] = []

    def find_errors(self) -> Sandwich | None:
        fitted = self._fitted
        sandwich = None if (reason := _obstacle(fitted)) else Sandwich(fitted)
        if sandwich is None or _constraint_is_active(fitted, sandwich):
            self.notes += [f"No interval is given, because {reason or 'the constraint is active'}."]
            return None

        valid = sandwich.identified.copy()
        self._note(
            ~valid, "No interval for {}: the trusted rows do not tell it from other columns."
        )
        if isinstance(fitted.problem.loss, SmoothLoss):
            # A scale is estimated anew after the fit, which moves the minimum a little.
            slack = 2 if isinstance(fitted.problem.loss, AdaptiveLoss) else 0.5
            limit = slack * sandwich.std_error + sandwich.rounding
            moving = valid & ~(np.abs(sandwich.step) <= limit)
            valid &= ~moving
            self._note(
                moving,
                "No interval for {}: the fit is not at a minimum of the trusted rows' loss. There "
                "may be none, as when a column separates the classes, or X is not the one fitted.",
            )
        self.std_error[valid] = sandwich.std_error[valid]
        self.notes += _remarks(fitted)
        return sandwich

    def find_ranges(
        self, sandwich: Sandwich, leverage: Array, deviations: float, wanted: bool | None
    ) -> None:
        fitted, size, valid = self._fitted, self._fitted.w.size, ~np.isnan(self.std_error)
        refits = REFITS_PER_COEFFICIENT * size
        if not fitted.epsilon:
            margins = deviations * self.std_error
            self.low, self.high = fitted.w.ravel() - margins, fitted.w.ravel() + margins
        elif wanted is None and refits * size**2 * (len(fitted.trust) + size) > _MOST_WORK:
            self.notes += [f"The ranges take {refits} refits; pass ranges=True to compute them."]
        elif wanted is not False:
            self.low, self.high = ranges(fitted, sandwich, valid, leverage, deviations)
            self._note(
                np.isinf(self.high - self.low),
                "The range of {} is unbounded: a share 2ε of the rows holds all that limits it.",
            )
            self._note(
                valid & np.tile(_is_rare(fitted), len(fitted.w)),
                "Fewer than εn rows use {}. If most of them are poison, the range does not hold.",
            )

    def _note(self, coefficients: Mask, template: str) -> None:
        columns = np.flatnonzero(coefficients.reshape(self._fitted.w.shape).any(axis=0))
        if len(columns):
            listed = ", ".join(self._names[j] for j in columns[:_NAMES_SHOWN])
            more = len(columns) - _NAMES_SHOWN
            self.notes += [template.format(f"{listed} and {more} more" if more > 0 else listed)]


def _obstacle(fitted: Fitted) -> str:
    if fitted.alpha and fitted.l1_ratio:
        return "an L1 penalty chose the coefficients from these same rows"
    if fitted.w.size > _MOST_COEFFICIENTS:
        return f"there are more than {_MOST_COEFFICIENTS} coefficients"
    if fitted.count <= fitted.design.width:
        return "there are no more trusted rows than coefficients"
    return ""


def _remarks(fitted: Fitted) -> Iterator[str]:
    if fitted.alpha:
        yield "The intervals are for the penalized coefficients, which are biased toward zero."
    if not fitted.weights_are_counts:
        yield "The sample weights are not whole numbers, so they count as sampling weights."


def _constraint_is_active(fitted: Fitted, sandwich: Sandwich) -> bool:
    """Whether the fit would leave the domain, were it free to."""
    if fitted.domain is None:
        return False
    free = fitted.w.ravel() + sandwich.step
    held_back = np.abs(fitted.domain.project(free) - free)
    return bool(np.any(held_back > 1e-6 * sandwich.std_error + sandwich.rounding))


def _is_rare(fitted: Fitted) -> Mask:
    def users(block: Array, weights: Array) -> Array:
        return np.asarray((block != 0).T @ weights)

    used = fitted.design.rows.total(users, fitted.weights)
    rare = used < fitted.epsilon * fitted.sample_weight.sum()
    return np.append(rare, False)[: fitted.design.width]
