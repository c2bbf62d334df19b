"""The gradients of a linear model, without the n × d matrix."""

import functools

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._data.groups import sums_by_group, totals_by_group
from rsco_plugins._data.rows import LocalRows
from rsco_plugins._statistics import Indices

_LARGEST = 1e300


@attrs.frozen(eq=False)
class LinearGradients:
    """gᵢ = slopesᵢ ⊗ Aᵢ + offset. `slopes` is finite, with a column for each output."""

    design: Design
    slopes: Array
    offset: Array
    sample_weight: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.slopes), len(self.offset)

    @property
    def is_local(self) -> bool:
        return isinstance(self.design.rows, LocalRows)

    def only_rows(self, rows: Indices) -> "LinearGradients":
        """A copy of some rows of a table in memory."""
        design = self.design.only_rows(rows)
        return LinearGradients(design, self.slopes[rows], self.offset, self.sample_weight[rows])

    def weighted_sum(self, weights: Array, /) -> Array:
        sums = self.design.transposed_times(weights[:, None] * self.slopes)
        return np.asarray(sums.T.ravel() + weights.sum() * self.offset)

    def project(self, directions: Array, /) -> Array:
        per_output = np.split(directions, self.slopes.shape[1])
        slopes = self.slopes.T if directions.ndim == 1 else self.slopes.T[:, :, None]
        projections: Array = self.offset @ directions
        with np.errstate(over="ignore", invalid="ignore"):
            for slope, part in zip(slopes, per_output, strict=True):
                projections = projections + slope * self.design.times(part)
        return projections

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        roots = np.sqrt(weights)
        gram = self.design.gram(roots[:, None] * self.slopes, roots)
        gap = self.offset - center
        cross = np.outer(gram[:-1, -1], gap)
        return np.asarray(gram[:-1, :-1] + cross + cross.T + gram[-1, -1] * np.outer(gap, gap))

    def by_group(self, count: int, numbers: Indices, factors: Array) -> Array:
        """For each of `count` sources, the sum of its gradients times their factors."""
        design, kernel = self.design, functools.partial(sums_by_group, count)
        parts = []
        for pulls in factors * self.slopes.T:
            parts.append(design.rows.total(kernel, numbers.astype(np.float64), pulls))
            parts += [totals_by_group(count, numbers, pulls)[:, None]] * design.intercept
        totals = totals_by_group(count, numbers, factors)
        return np.asarray(finite(np.hstack(parts)) + np.outer(totals, self.offset))

    def to_array(self) -> Array:
        with np.errstate(over="ignore"):
            products = self.slopes[:, :, None] * self.design.to_array()[:, None]
        return np.asarray(finite(products.reshape(self.shape)) + self.offset)


def finite(values: Array) -> Array:
    """With each overflow replaced by a huge number, so that a weight of zero removes it."""
    if np.isfinite(values).all():
        return values
    return np.nan_to_num(values, nan=_LARGEST, posinf=_LARGEST, neginf=-_LARGEST)
