"""Rows that stay on Dask workers. Only kernels, per-row vectors and small results travel."""

import operator
import sys
from collections.abc import Callable
from typing import cast

import dask
import dask.array
import dask.base
import numpy as np
from dask.delayed import Delayed, delayed

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.rows import Block, Kernel, LocalRows, T
from rsco_plugins._data.table import check_shape
from rsco_plugins._statistics import Indices

_FAN_IN = 8


class DaskRows:
    def __init__(self, X: object) -> None:
        array = cast(dask.array.Array, X)
        if np.isnan(array.shape).any():
            raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes() first.")
        check_shape(array.shape)
        _checks.real_array("X", np.empty(0, array.dtype))
        self._shape = int(array.shape[0]), int(array.shape[1])
        ends = np.cumsum(array.chunks[0])
        chunks = array.rechunk({1: -1}).to_delayed().ravel()
        self._chunks: list[tuple[Delayed, slice]] = [
            (chunk, slice(end - size, end))
            for chunk, size, end in zip(chunks, array.chunks[0], ends, strict=True)
            if size
        ]

    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    def stack(self, kernel: Kernel, *vectors: Array) -> Array:
        return np.concatenate(_compute(self._tasks(LocalRows.stack, kernel, vectors)))

    def total(self, kernel: Kernel, *vectors: Array) -> Array:
        tasks = self._tasks(LocalRows.total, kernel, vectors)
        while len(tasks) > 1:
            tasks = [delayed(sum)(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return _compute(tasks)[0]

    def on_sample(self, indices: Indices, job: Callable[[Block], T]) -> T:
        pieces = []
        for chunk, rows in self._chunks:
            first, end = np.searchsorted(indices, [rows.start, rows.stop])
            if end > first:
                pieces.append(delayed(operator.getitem)(chunk, indices[first:end] - rows.start))

        def run(blocks: list[Array]) -> T:
            return job(np.concatenate(blocks).astype(np.float64, copy=False))

        return cast(T, _compute([delayed(run)(pieces)])[0])

    def _tasks(self, combine: Kernel, kernel: Kernel, vectors: tuple[Array, ...]) -> list[Delayed]:
        def run(chunk: Array, *parts: Array) -> Array:
            return combine(LocalRows(chunk), kernel, *parts)

        # The vectors ride in the graph, not by scatter, so that a lost worker's tasks can rerun.
        task = delayed(run)
        return [task(chunk, *(vector[rows] for vector in vectors)) for chunk, rows in self._chunks]


def _compute(tasks: list[Delayed]) -> tuple[Array, ...]:
    # The graphs are large by design. Setting the key before `distributed` has loaded its
    # defaults would hide them, and Dask's search for a client would then fail.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
    with dask.config.set(quiet if "distributed" in sys.modules else {}):
        return cast(tuple[Array, ...], dask.base.compute(*tasks))
