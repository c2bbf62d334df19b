"""Draws the rows of rare levels more often, so that a sample knows them as the whole table does."""

from typing import TYPE_CHECKING, cast

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._data.rows import Block
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._coordinates import is_tall
from rsco_plugins.screening._tables import DENSE_ROWS, as_table, slices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_A_LEVEL = 30


@attrs.frozen(eq=False)
class Emphasis:
    """In proportion to a row's leverage among the columns that often have one value.

    Only whether a cell has that `usual` value counts, so no bad value can distort it.

    Attributes:
        inverse: Of the Gram matrix of those marks and an intercept; if they are many, its diagonal.
        most: The emphasis at which a row is sure to be drawn.
    """

    columns: Indices
    usual: Array
    inverse: Array
    most: float

    @staticmethod
    def of(rows: float, sample: TabularProblem) -> "Emphasis | None":
        """None if the sample, of a table of so many rows, has no rare level."""
        size, cells = sample.n_samples, sample.cells()
        usual = np.zeros(cells.shape[1])
        if isinstance(cells, np.ndarray):
            usual = np.median(cells[:: 1 + size // _ROWS_A_LEVEL], axis=0)
        counts = np.asarray(np.ones(size) @ _unusual(cells, usual))
        if not len(columns := np.flatnonzero(counts < size - size / _ROWS_A_LEVEL)):
            return None
        marks, most = _marks(sample, columns, usual), rows / size
        if is_tall(marks.shape[1], size):
            inverse = np.linalg.inv((marks.T @ marks).toarray() + np.eye(marks.shape[1]) / most)
        else:
            inverse = 1 / (np.append(counts[columns], size) + 1 / most)
        # A level that the sample lacks, even the one without a column, shows as a large variance.
        largest = (inverse if inverse.ndim == 1 else np.diag(inverse)).max()
        return (
            Emphasis(columns, usual, inverse.astype(float), most)
            if largest * _ROWS_A_LEVEL > 2
            else None
        )

    def __call__(self, block: Problem) -> Array:
        marks = _marks(as_table(block), self.columns, self.usual)
        if self.inverse.ndim == 1:
            leverage = np.asarray(marks @ self.inverse)
        else:
            parts = (marks[at].toarray() for at in slices(marks.shape[0], DENSE_ROWS))
            leverage = np.concatenate([np.sum(part @ self.inverse * part, 1) for part in parts])
        return np.asarray((_ROWS_A_LEVEL * leverage).clip(1, self.most))


def _unusual(cells: Block, usual: Array) -> Block:
    """A sparse table's usual value is zero."""
    return cast(Block, cells != usual if isinstance(cells, np.ndarray) else cells.astype(bool))


def _marks(block: TabularProblem, columns: Indices, usual: Array) -> "csr_array[np.float64]":
    """1 for each of these cells that is unusual, and an intercept."""
    parts = (
        cast(Array, _unusual(block.cells()[:, columns], usual[columns])),
        np.ones((block.n_samples, 1)),
    )
    return scipy.sparse.csr_array(scipy.sparse.hstack([*map(scipy.sparse.csr_array, parts)]))
