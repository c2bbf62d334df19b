"""The columns that a leave-one-out predictor of classes is given."""

from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array, Sample
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.blocks import LabelBlock
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._tables import class_count

# Curvature terms need so many rows a parameter, and multiply so many columns.
_ROWS_TO_CURVE, _MULTIPLIED = 20, 8


def straight_terms(sample: Sample) -> Callable[[LabelBlock], Block]:
    return _columns if sample.is_tall else _directions


def _columns(block: LabelBlock) -> Array:
    return np.column_stack([dense(block.cells), block.offsets]) * ~block.is_absurd[:, None]


def _directions(block: LabelBlock) -> Block:
    """Damped and of length 1, so that a long text counts as much as a short one."""
    cells = block.cells.copy()
    values = cells if isinstance(cells, np.ndarray) else cells.data
    values[:] = np.sign(values) * np.log1p(np.abs(values))
    lengths = np.sqrt(np.asarray((cells * cells) @ np.ones(cells.shape[1])) + 1e-9)
    values /= (
        lengths[:, None] if isinstance(cells, np.ndarray) else lengths.repeat(np.diff(cells.indptr))
    )
    return cells


@attrs.frozen(eq=False)
class CurvatureTerms:
    """The columns, two curves in each `measured` one, and the products of those `multiplied`.

    A model that is merely wrong has surprising labels too, and these terms explain them.
    """

    measured: Indices
    multiplied: Indices
    center: Array

    @staticmethod
    def of(sample: Sample, block: LabelBlock, trust: Array) -> "CurvatureTerms | None":
        """None if the rows are too few."""
        if (
            not sample.is_tall
            or sample.total / sample.repeats < _ROWS_TO_CURVE * sample.problem.dim
        ):
            return None
        bounded, weights = _bounded(dense(block.cells)), trust * sample.counts
        bounded -= (center := weights @ bounded / weights.sum())
        by_label = bounded.T * weights @ np.eye(class_count(sample.problem))[block.labels]
        strengths = np.sum(by_label**2, axis=1) / (weights @ bounded**2 + 1e-9)
        measured = np.flatnonzero(sample.shared(CellProfile).ranges.thirds == 0)
        return CurvatureTerms(measured, np.argsort(-strengths)[:_MULTIPLIED], center)

    def __call__(self, block: LabelBlock) -> Array:
        bounded = _bounded(dense(block.cells))
        factors = (bounded - self.center)[:, self.multiplied]
        one, other = np.triu_indices(len(self.multiplied), 1)
        curves = bounded[:, self.measured]
        return np.hstack(
            [_columns(block), curves, 1 - curves**2 / 4, factors[:, one] * factors[:, other]]
        )


def _bounded(cells: Array) -> Array:
    return np.asarray(cells / np.hypot(1, cells / 2))
