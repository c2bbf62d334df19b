"""A linear fit beside the rows that it trusts."""

import functools

import attrs
import numpy as np

from rsco_core import Array, CoupledLoss, LinkedLoss, SmoothLoss, TabularProblem
from rsco_plugins._data.design import Design
from rsco_plugins._statistics import Mask, quantile


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedRows:
    """Per-row values have a column for each output, and are zero on rows without trust.

    Attributes:
        w: A row for each output, with the intercept only if it was fitted.
    """

    problem: TabularProblem
    design: Design
    w: Array
    trust: Array
    precision: Array
    alpha: float

    @functools.cached_property
    def sample_weight(self) -> Array:
        return self.problem.features.sample_weight

    @functools.cached_property
    def weights(self) -> Array:
        return self.trust * self.sample_weight

    @functools.cached_property
    def kept(self) -> Mask:
        return self.weights > 0

    @property
    def weights_are_counts(self) -> bool:
        return np.array_equal(self.sample_weight, np.round(self.sample_weight))

    @property
    def count(self) -> float:
        """How many rows are trusted."""
        return float(self.weights.sum() if self.weights_are_counts else self.kept.sum())

    @property
    def is_coupled(self) -> bool:
        return len(self.w) > 1 and isinstance(self.problem.loss, CoupledLoss)

    @functools.cached_property
    def z(self) -> Array:
        return self.problem.predictions(self.w.ravel())

    @functools.cached_property
    def y(self) -> Array:
        return self.problem.targets

    @functools.cached_property
    def centered(self) -> Design:
        """The design without the mean of each column that sits far from zero.

        Such a column is mostly full, so a sparse table stays sparse.
        """
        if not self.design.intercept:
            return self.design
        shares = self.weights / self.weights.sum()
        means = self.design.transposed_times(shares)[:-1]
        far = 2 * means**2 > self.design.gram_diagonal(np.sqrt(shares))[:-1]
        return attrs.evolve(self.design, shift=np.where(far, means, 0.0))

    @functools.cached_property
    def spreads(self) -> Array:
        """The standard deviation of each column on the trusted rows."""
        design, shares = self.centered, self.weights / self.weights.sum()
        variances = design.gram_diagonal(np.sqrt(shares)) - design.transposed_times(shares) ** 2
        return np.asarray(np.sqrt(variances.clip(0)))

    @functools.cached_property
    def slopes(self) -> Array:
        return self.per_row(self.problem.loss.slopes(self.z, self.y))

    @functools.cached_property
    def curvatures(self) -> Array:
        loss = self.problem.loss
        if isinstance(loss, SmoothLoss):
            return self.per_row(loss.curvatures(self.z, self.y))
        # The risk is smooth where the loss is not. This is Powell's estimate of its curvature.
        width = self._bandwidth()
        rises = loss.slopes(self.z + width, self.y) - loss.slopes(self.z - width, self.y)
        return self.per_row(rises / (2 * width))

    def per_row(self, values: Array, rows: Mask | None = None) -> Array:
        weighted = values.reshape(len(values), -1) * self.precision[:, None]
        return np.where((self.kept if rows is None else rows)[:, None], weighted, 0.0)

    def _bandwidth(self) -> float:
        """It spans the rows that the fit interpolates, and about n^(2/3) more; fewer in a tail."""
        loss, weights = self.problem.loss, np.repeat(self.weights, len(self.w))
        kinks = self.y
        if isinstance(loss, LinkedLoss) and self.problem.labels is None:
            kinks = loss.link(self.y)
        gaps = np.ravel(kinks - self.z)
        above = float(np.average(gaps > 0, weights=weights))
        share = (
            3 * np.sqrt(above * (1 - above)) / np.cbrt(self.count) + self.design.width / self.count
        )
        usable = weights * np.isfinite(gaps)
        return quantile(np.nan_to_num(np.abs(gaps)), usable, min(share, 1)) or 1e-12
