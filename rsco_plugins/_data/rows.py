"""The one interface between algorithms and storage, and its in-memory implementation."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np

from rsco_core import Array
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
_WORTH_GATHERING = 0.3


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

    def __init__(self, matrix: Block) -> None:
        self._matrix = matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self._matrix.shape[0], self._matrix.shape[1]

    def stack(self, kernel: Kernel, *vectors: Array) -> Array:
        results = list(self._results(kernel, vectors, None))
        return results[0] if len(results) == 1 else np.concatenate(results)

    def total(self, kernel: Kernel, *vectors: Array) -> Array:
        needed = None
        if isinstance(self._matrix, np.ndarray) and vectors:
            used = np.any(
                [vector.reshape(len(vector), -1).any(axis=1) for vector in vectors], axis=0
            )
            needed = np.flatnonzero(used) if 0 < used.mean() < _WORTH_GATHERING else None
        results = self._results(kernel, vectors, needed)
        return sum(results, start=next(results))

    def on_sample(self, indices: Indices, job: Callable[[Block], T]) -> T:
        return job(self._matrix[indices].astype(np.float64, copy=False))

    def _results(
        self, kernel: Kernel, vectors: tuple[Array, ...], needed: Indices | None
    ) -> Iterator[Array]:
        if not isinstance(self._matrix, np.ndarray):
            yield kernel(self._matrix, *vectors)
            return
        size = max(_BLOCK_CELLS // self.shape[1], _FEWEST_BLOCK_ROWS)
        for first in range(0, self.shape[0] if needed is None else len(needed), size):
            rows = slice(first, first + size) if needed is None else needed[first : first + size]
            block = self._matrix[rows].astype(np.float64, copy=False)
            yield kernel(block, *(vector[rows] for vector in vectors))


def dense(block: Block) -> Array:
    return block if isinstance(block, np.ndarray) else block.toarray()
