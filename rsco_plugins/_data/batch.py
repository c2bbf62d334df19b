"""Rows in memory, with all that belongs to each of them."""

import functools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, LocalRows
from rsco_plugins._statistics import Indices

Column: TypeAlias = Literal["y", "sample_weight", "offset", "precision", "groups"]


@attrs.frozen(eq=False)
class Batch:
    """`columns` has y, and those of the others that the user gave."""

    X: Block
    columns: dict[Column, Array]

    def __len__(self) -> int:
        return int(self.X.shape[0])

    @functools.cached_property
    def weight(self) -> Array:
        given = self.columns.get("sample_weight")
        return np.ones(len(self)) if given is None else given

    @functools.cached_property
    def rows(self) -> LocalRows:
        return LocalRows(self.X)

    def take(self, rows: Indices, weight: Array | None = None) -> "Batch":
        """These rows, with a new `weight` if one is given."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        if weight is not None:
            columns["sample_weight"] = weight
        return Batch(self.X[rows].astype(np.float64, copy=False), columns)


def joined(batches: Sequence[Batch]) -> Batch:
    blocks = [batch.X for batch in batches]
    if all(isinstance(block, np.ndarray) for block in blocks):
        X: Block = np.concatenate([np.asarray(block) for block in blocks])
    else:
        X = scipy.sparse.csr_array(scipy.sparse.vstack([*map(scipy.sparse.csr_array, blocks)]))
    names = batches[0].columns
    return Batch(X, {name: np.concatenate([b.columns[name] for b in batches]) for name in names})


def class_numbers(y: Array) -> Indices:
    """The first of two classes may be written as −1."""
    return np.maximum(y, 0).astype(np.intp)


def as_targets(y: Array, classes: int | None) -> Array:
    """y as a loss takes it."""
    if classes is None:
        return y
    own = y > 0 if classes == 2 else y[:, None] == np.arange(classes)
    return np.asarray(2.0 * own - 1)
