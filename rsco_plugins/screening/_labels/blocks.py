"""Any rows of a classifier in the units of the sample, and their scores."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from rsco_core import Array, Candidate, CellFlags, Problem, TabularProblem
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.screening._profiles import OffsetProfile
from rsco_plugins.screening._ranges import Ranges
from rsco_plugins.screening._tables import DENSE_ROWS, HUGE, labels_of, slices

# A cell so many standard deviations out wrecks the arithmetic, even if a fit explains its row.
_ABSURD = 1e6
# Poison sits at a hinge's kink, where the slope may be 0. At shrunk scores it shows its pull.
_SHRUNK = 0.8


@attrs.frozen(eq=False)
class LabelBlock:
    """Some rows in memory.

    Attributes:
        cells: In robust standard deviations, as are the `offsets`.
        extremity: A flagged row's largest cell, and at least 1; else 0.
        is_absurd: Whether it has an absurd cell, or the cell screen excludes it.
    """

    cells: Block
    offsets: Array
    labels: Indices
    extremity: Array
    is_absurd: Mask

    @staticmethod
    def of(
        cells: Block, offsets: Array, labels: Indices, flags: CellFlags, at: slice
    ) -> "LabelBlock":
        """`cells` are those of the rows `at`; the other arguments are of all rows."""
        is_absurd = flags.excluded[at] | ((sizes := _largest(cells)) > _ABSURD)
        is_flagged = is_absurd | flags.outlying_rows[at] | flags.invalid_rows[at]
        return LabelBlock(cells, offsets[at], labels[at], sizes.clip(1) * is_flagged, is_absurd)

    def spoiled(self, most_extreme: float) -> Mask:
        return (self.extremity > most_extreme) | self.is_absurd


@attrs.frozen(eq=False)
class Standardizer:
    """`flags` is the cell screen's rule."""

    ranges: Ranges
    offsets: OffsetProfile
    flags: Callable[[Problem], CellFlags]
    is_tall: bool

    def blocks(self, table: TabularProblem) -> Iterator[tuple[slice, LabelBlock]]:
        cells, per_row = table.cells(), (self.offsets.standard(table), labels_of(table))
        flags = self.flags(table)
        for at in slices(table.n_samples, DENSE_ROWS):
            standard = self.ranges.standard(dense(cells[at]) if self.is_tall else cells[at])
            yield at, LabelBlock.of(standard, *per_row, flags, at)


def _largest(cells: Block) -> Array:
    if isinstance(cells, np.ndarray):
        return np.asarray(np.abs(cells).max(axis=1))
    return abs(cells).max(axis=1).toarray().ravel()


def label_slopes(table: TabularProblem, fit: Candidate) -> Array:
    """How hard each row pulls on the fit."""
    slopes = table.loss.slopes(_SHRUNK * fit.predictions, table.targets)
    slopes = np.nan_to_num(slopes).clip(-HUGE, HUGE)
    return slopes if slopes.ndim == 1 else np.linalg.norm(slopes, axis=1)


def scores_of(predictions: Array) -> Array:
    return by_class(predictions.clip(-(_ABSURD**2), _ABSURD**2))


def by_class(z: Array) -> Array:
    """A score for each class, also if there are two."""
    z = z.reshape(len(z), -1)
    return z if z.shape[1] > 1 else np.outer([-0.5, 0.5], z).T


def leads(scores: Array, labels: Indices) -> Array:
    """By how much each row's own class beats the best other."""
    others, rows = scores.T.copy(), np.arange(len(labels))
    own, others[labels, rows] = others[labels, rows], -np.inf
    return np.asarray(own - others.max(axis=0))
