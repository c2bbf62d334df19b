"""Rows that stay on Dask workers. Only kernels, per-row vectors and small results travel."""

import itertools
from collections.abc import Callable, Sequence
from typing import cast

import attrs
import dask.array
import dask.base
import numpy as np
from dask.delayed import Delayed, delayed

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.batch import Batch, joined
from rsco_plugins._data.rows import Block, Kernel, LocalRows, T, as_block, check_shape
from rsco_plugins._statistics import Indices

_FAN_IN = 4
# Dask warns of a graph above 10 MB.
_PARCEL_BYTES = 4_000_000


@attrs.frozen(eq=False)
class Pieces:
    """One for each chunk of X.

    A task does not keep the persisted data that it reads alive, so `source` must outlive it.
    """

    each: Sequence[Array | Delayed | float]
    source: object = None


class DaskRows:
    def __init__(self, X: object) -> None:
        array = with_known_chunks("X", X)
        check_shape(array.shape)
        self._shape = int(array.shape[0]), int(array.shape[1])
        self._source = array
        sizes = tuple(size for size in array.chunks[0] if size)
        self.edges: Indices = np.cumsum([0, *sizes])
        chunks = delayed_chunks(array.rechunk({1: -1}))
        self.chunks: list[Delayed] = list(itertools.compress(chunks, array.chunks[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    def stack(self, kernel: Kernel, *vectors: Array) -> Array:
        placed = [self.placed(vector) for vector in vectors]
        return np.concatenate(computed(self._tasks(LocalRows.stack, kernel, placed)))

    def total(self, kernel: Kernel, *vectors: Array) -> Array:
        placed = [self.placed(vector) for vector in vectors]
        return cast(Array, reduced(sum, self._tasks(LocalRows.total, kernel, placed)))

    def on_sample(self, indices: Indices, job: Callable[[Block], T]) -> T:
        def pick(chunk: object, rows: Indices) -> Batch:
            return Batch(as_block(chunk), {}).take(rows)

        cuts = np.searchsorted(indices, self.edges)
        pieces = [
            delayed(pick)(self.chunks[i], indices[cuts[i] : cuts[i + 1]] - self.edges[i])
            for i in np.flatnonzero(np.diff(cuts))
        ]
        return cast(T, computed([delayed(lambda parts: job(joined(parts).X))(pieces)])[0])

    def placed(self, vector: Array) -> Pieces:
        """A per-row vector, cut as X is.

        A long one is sent ahead in parcels. They are tasks, not scattered data, so that the
        scheduler can make them again when a worker is lost.
        """
        if vector.nbytes <= _PARCEL_BYTES // 4:
            return Pieces(np.split(vector, self.edges[1:-1]))
        size = max(_PARCEL_BYTES // vector[0].nbytes, 1)
        cuts = np.union1d(self.edges, np.arange(0, len(vector), size))
        parts: list[Delayed] = []
        for _, parcel in itertools.groupby(itertools.pairwise(cuts), lambda ends: ends[0] // size):
            parts += dask.base.persist(*(delayed(np.array)(vector[a:b]) for a, b in parcel))
        ends = itertools.pairwise(np.searchsorted(cuts, self.edges))
        return Pieces([delayed(np.concatenate)(parts[a:b]) for a, b in ends], parts)

    def _tasks(self, combine: Kernel, kernel: Kernel, placed: list[Pieces]) -> list[Delayed]:
        def run(chunk: object, first: int, *parts: Array) -> Array:
            return combine(LocalRows(as_block(chunk, first)), kernel, *parts)

        return list(map(delayed(run), self.chunks, self.edges.tolist(), *(p.each for p in placed)))


def with_known_chunks(name: str, value: object) -> dask.array.Array:
    array = cast(dask.array.Array, value)
    _checks.known_chunks(name, array)
    _checks.real_array(name, np.empty(0, array.dtype))
    return array


def delayed_chunks(array: dask.array.Array) -> list[Delayed]:
    # Optimizing drops persisted chunks from the graph, and Dask 2025.1 then passes on their keys
    # as data. They are a single layer, which has nothing to fuse.
    return list(array.to_delayed(optimize_graph=len(array.dask.layers) > 1).ravel())


def computed(tasks: Sequence[Delayed]) -> tuple[Array, ...]:
    return cast(tuple[Array, ...], dask.base.compute(*tasks))


def reduced(add: Callable[..., object], tasks: list[Delayed]) -> object:
    """Adds up the results on the workers, a few at a time."""
    while len(tasks) > 1:
        tasks = [delayed(add)(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return computed(tasks)[0]
