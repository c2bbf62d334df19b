"""Parts of vectors that need never exist as a whole matrix."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._statistics import Indices

_CELLS_AT_ONCE = 200_000
_MOST_AT_ONCE = 64


@runtime_checkable
class StoredRows(Protocol):
    """Vectors that come from a table, which may be in memory or on workers."""

    @property
    def is_local(self) -> bool: ...

    def only_rows(self, rows: Indices) -> Gradients: ...


def local_column_batches(vectors: Gradients) -> Iterator[Array]:
    """For a caller that comes back at every step, and so must not fetch a table from workers."""
    is_remote = isinstance(vectors, StoredRows) and not vectors.is_local
    return iter([vectors.to_array()]) if is_remote else column_batches(vectors)


def column_batches(vectors: Gradients) -> Iterator[Array]:
    """A few columns at a time, from left to right."""
    n, dim = vectors.shape
    width = min(max(_CELLS_AT_ONCE // n, 4), _MOST_AT_ONCE)
    for first in range(0, dim, width):
        yield finite(vectors.project(np.eye(dim, min(width, dim - first), -first)))
