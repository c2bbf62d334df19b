"""Decides which intervals are valid for a fit, and says why the others are not."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from rsco_core import Array, SmoothLoss
from rsco_plugins._statistics import Mask
from rsco_plugins.sklearn import _outliers
from rsco_plugins.sklearn._fitted import Fitted
from rsco_plugins.sklearn._ranges import extremes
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
    ranges: bool | None,
) -> Summary:
    names = (*columns, *["intercept"] * fitted.design.intercept)
    # Dropped rows may be as large as floats go.
    with np.errstate(all="ignore"):
        inference = _Inference(fitted, names)
        inference.run(ranges)
        residuals, leverage = _outliers.residuals(fitted), _outliers.leverage(fitted)
        spreads = _outliers.spreads(fitted)
    margins = scipy.special.ndtri(0.5 + level / 2) * inference.std_error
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
        robust_lower=(inference.lowest - margins).reshape(shape),
        robust_upper=(inference.highest + margins).reshape(shape),
        dropped=dropped[np.argsort(-np.abs(residuals[dropped]), kind="stable")],
        residuals=residuals,
        leverage=leverage,
        spreads=spreads,
        notes=tuple(inference.notes),
    )


class _Inference:
    def __init__(self, fitted: Fitted, names: Sequence[str]) -> None:
        self._fitted, self._names = fitted, names
        self.std_error, self.lowest, self.highest = np.full((3, fitted.w.size), np.nan)
        self.notes: list[str] = []

    def run(self, ranges: bool | None) -> None:
        fitted = self._fitted
        if fitted.alpha and fitted.l1_ratio:
            return self._refuse("an L1 penalty chose the coefficients from these same rows")
        if fitted.w.size > _MOST_COEFFICIENTS:
            return self._refuse(f"there are more than {_MOST_COEFFICIENTS} coefficients")
        count = fitted.weights.sum() if fitted.weights_are_counts else fitted.kept.sum()
        if count <= fitted.design.width:
            return self._refuse("there are no more trusted rows than coefficients")
        sandwich = Sandwich(fitted)
        if _constraint_is_active(fitted, sandwich):
            return self._refuse("the constraint is active")

        valid = sandwich.identified.copy()
        self._note(
            ~valid, "No interval for {}: the trusted rows do not tell it from other columns."
        )
        if isinstance(fitted.problem.loss, SmoothLoss):
            moving = valid & ~(np.abs(sandwich.step) <= sandwich.std_error / 2 + sandwich.rounding)
            valid &= ~moving
            self._note(
                moving,
                "No interval for {}: the fit is not at a minimum of the trusted rows' loss. There "
                "may be none, as when a column separates the classes, or X is not the one fitted.",
            )
        self.std_error[valid] = sandwich.std_error[valid]
        self.notes += _remarks(fitted)
        self._find_ranges(sandwich, valid, ranges)
        return None

    def _find_ranges(self, sandwich: Sandwich, valid: Mask, wanted: bool | None) -> None:
        fitted, size = self._fitted, self._fitted.w.size
        if not fitted.epsilon:
            self.lowest = self.highest = fitted.w.ravel()
        elif wanted is None and 2 * size**3 * (len(fitted.trust) + size) > _MOST_WORK:
            self.notes += [f"The ranges take {2 * size} refits; pass ranges=True to compute them."]
        elif wanted is not False:
            for j in map(int, np.flatnonzero(valid)):
                self.lowest[j], self.highest[j] = extremes(fitted, j, sandwich.influences(j))
            self._note(
                np.isinf(self.highest - self.lowest),
                "The range of {} is unbounded: a share 2ε of the rows holds all that limits it.",
            )
            self._note(
                valid & np.tile(_is_rare(fitted), len(fitted.w)),
                "Fewer than εn rows use {}. If most of them are poison, the range does not hold.",
            )

    def _refuse(self, reason: str) -> None:
        self.notes += [f"No interval is given, because {reason}."]

    def _note(self, coefficients: Mask, template: str) -> None:
        columns = np.flatnonzero(coefficients.reshape(self._fitted.w.shape).any(axis=0))
        if len(columns):
            listed = ", ".join(self._names[j] for j in columns[:_NAMES_SHOWN])
            more = len(columns) - _NAMES_SHOWN
            self.notes += [template.format(f"{listed} and {more} more" if more > 0 else listed)]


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
