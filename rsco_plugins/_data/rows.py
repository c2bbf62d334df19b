"""The one interface between algorithms and storage, and its in-memory implementation."""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, cast

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._statistics import Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Block: TypeAlias = "Array | csr_array[np.float64]"
# Called with a block of rows, and the matching slice of each per-row vector.
Kernel: TypeAlias = Callable[..., Array]
T = TypeVar("T")

# A block this small stays in cache between the steps of a kernel.
_BLOCK_CELLS = 200_000
_FEWEST_BLOCK_ROWS = 1024
_SMALL = 1_000_000
_WORTH_GATHERING = 0.3
_NARROW, _SPARSE = 50, 0.2


class Rows(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def stack(self, kernel: Kernel, *vectors: Array) -> Array:
        """One pass: the kernel's results on all blocks, joined along the first axis."""

    def total(self, kernel: Kernel, *vectors: Array) -> Array:
        """One pass: the sum of the kernel's results. It may skip rows where all vectors are 0."""

    def on_sample(self, indices: Indices, job: Callable[[Block], T]) -> T:
        """Run `job` on the rows with these ascending indices, where they are stored."""


class LocalRows:
    """A dense array of any real dtype, converted a block at a time, or a CSR array."""

    def __init__(self, block: Block) -> None:
        self.block = block

    @functools.cached_property
    def transposed(self) -> Block:
        """Kept, because scipy takes longer to make the view than to multiply with it."""
        return cast(Block, self.block.T)

    @functools.cached_property
    def transposed_squares(self) -> "Block | None":
        """Of a sparse table's cells, unless one overflows."""
        if isinstance(self.block, np.ndarray) or np.abs(self.block.data).max(initial=0) > 1e100:
            return None
        parts = self.block.data**2, self.block.indices, self.block.indptr
        return cast(Block, scipy.sparse.csr_array(parts, self.block.shape).T)

    @property
    def shape(self) -> tuple[int, int]:
        return self.block.shape[0], self.block.shape[1]

    def stack(self, kernel: Kernel, *vectors: Array) -> Array:
        results = list(self._results(kernel, vectors, None))
        return results[0] if len(results) == 1 else np.concatenate(results)

    def total(self, kernel: Kernel, *vectors: Array) -> Array:
        needed = None
        if isinstance(self.block, np.ndarray) and vectors and self.block.size > _SMALL:
            used = np.any(
                [vector.reshape(len(vector), -1).any(axis=1) for vector in vectors], axis=0
            )
            needed = np.flatnonzero(used) if 0 < used.mean() < _WORTH_GATHERING else None
        results = self._results(kernel, vectors, needed)
        with np.errstate(over="ignore", invalid="ignore"):
            return sum(results, start=next(results))

    def on_sample(self, indices: Indices, job: Callable[[Block], T]) -> T:
        return job(self.block[indices].astype(np.float64, copy=False))

    def _results(
        self, kernel: Kernel, vectors: tuple[Array, ...], needed: Indices | None
    ) -> Iterator[Array]:
        if not isinstance(self.block, np.ndarray):
            yield kernel(self.block, *vectors)
            return
        if self.block.size <= _SMALL:
            yield kernel(self.block.astype(np.float64, copy=False), *vectors)
            return
        size = max(_BLOCK_CELLS // self.shape[1], _FEWEST_BLOCK_ROWS)
        for first in range(0, self.shape[0] if needed is None else len(needed), size):
            rows = slice(first, first + size) if needed is None else needed[first : first + size]
            block = self.block[rows].astype(np.float64, copy=False)
            yield kernel(block, *(vector[rows] for vector in vectors))


def dense(block: Block) -> Array:
    return block if isinstance(block, np.ndarray) else block.toarray()


def compact(table: "csr_array[np.float64]") -> Block:
    """Dense, unless it has many columns and nearly all of its cells are zero."""
    rows, columns = table.shape
    return table if columns > _NARROW and table.nnz < _SPARSE * rows * columns else table.toarray()


def as_block(X: object, first_row: int = 0) -> Block:
    """A dense X is not copied."""
    if "scipy.sparse" in sys.modules and scipy.sparse.issparse(X):
        sparse = cast("csr_array[np.float64]", X)
        _checks.real_array("X", np.empty(0, sparse.dtype))
        check_shape(sparse.shape)
        # A copy, because scipy tidies a matrix in place.
        matrix = scipy.sparse.csr_array(sparse).astype(np.float64, copy=True)
        matrix.sum_duplicates()
        return matrix
    array = _checks.real_array("X", X, first_row)
    check_shape(array.shape)
    return array


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"X must have shape (n, d), with n ≥ 1 and d ≥ 1; got {shape}.")
