"""Batches that stay on Dask workers."""

import functools
from collections.abc import Callable, Mapping, Set
from numbers import Real
from typing import cast

import attrs
import dask.array
import numpy as np
from dask.delayed import Delayed, delayed

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.batch import Batch, Column, joined
from rsco_plugins._data.dask_rows import (
    DaskRows,
    Pieces,
    computed,
    delayed_chunks,
    reduced,
    with_known_chunks,
)
from rsco_plugins._data.rows import T, as_block
from rsco_plugins._data.store import Picks, Store, Sums
from rsco_plugins._statistics import Indices


@attrs.frozen(eq=False)
class DaskStore:
    """Each column has a piece for each chunk of X. A number stands for a constant piece."""

    rows: DaskRows
    _columns: Mapping[Column, Pieces]
    _fetched: dict[Column, Array] = attrs.field(factory=dict, init=False)
    in_memory: None = None

    @staticmethod
    def of(X: object, given: Mapping[Column, object]) -> "DaskStore":
        rows = DaskRows(X)
        return DaskStore(rows, {name: _pieces(rows, name, given[name]) for name in given})

    @property
    def edges(self) -> Indices:
        return self.rows.edges

    @property
    def names(self) -> Set[Column]:
        return self._columns.keys()

    def column(self, name: Column) -> Array:
        if name not in self._fetched:
            task = delayed(functools.partial(_as_column, name))
            tasks = map(task, self._columns[name].each, np.diff(self.edges))
            self._fetched[name] = np.concatenate(computed(list(tasks)))
            self._fetched[name].flags.writeable = False
        return self._fetched[name]

    def with_column(self, name: Column, values: Array) -> Store:
        return DaskStore(self.rows, {**self._columns, name: self.rows.placed(values)})

    def each(self, job: Callable[[Batch], T]) -> list[T]:
        return cast(list[T], list(computed(self._tasks(job))))

    def total(self, job: Callable[..., Sums], *vectors: Array) -> Sums:
        placed = [self.rows.placed(vector) for vector in vectors]
        return cast(Sums, reduced(_added, self._tasks(job, *placed)))

    def on_picks(self, picks: Picks, job: Callable[[Batch], T]) -> T:
        pieces = [self._task(pick)(*self._arguments(number)) for number, pick in picks.items()]
        return cast(T, computed([delayed(lambda batches: job(joined(batches)))(pieces)])[0])

    def _tasks(self, job: Callable[..., object], *placed: Pieces) -> list[Delayed]:
        task = self._task(job)
        return [
            task(*self._arguments(number), *(pieces.each[number] for pieces in placed))
            for number in range(len(self.rows.chunks))
        ]

    def _arguments(self, number: int) -> tuple[object, object, int]:
        pieces = [column.each[number] for column in self._columns.values()]
        return self.rows.chunks[number], pieces, int(self.edges[number])

    def _task(self, job: Callable[..., object]) -> Delayed:
        names = list(self._columns)

        def run(chunk: object, pieces: list[object], first: int, *vectors: Array) -> object:
            X = as_block(chunk, first)
            named = zip(names, pieces, strict=True)
            columns = {name: _as_column(name, piece, X.shape[0], first) for name, piece in named}
            return job(Batch(X, columns), *vectors)

        return cast(Delayed, delayed(run))


def _pieces(rows: DaskRows, name: Column, value: object) -> Pieces:
    if isinstance(value, Real) and name != "y":
        return Pieces([float(value)] * len(rows.chunks))
    if not isinstance(value, dask.array.Array):
        return rows.placed(_checks.column(name, value, rows.shape[0]))
    array = with_known_chunks(name, value)
    _checks.column_shape(name, array.shape, rows.shape[0])
    sizes = tuple(np.diff(rows.edges).tolist())
    return Pieces(delayed_chunks(array.reshape(-1).rechunk((sizes,))), array)


def _as_column(name: Column, piece: object, length: int, first_row: int = 0) -> Array:
    values = _checks.real_array(name, piece, first_row).astype(np.float64, copy=False)
    return values if values.ndim else np.full(length, values)


def _added(results: list[Sums]) -> Sums:
    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(sum(terms[1:], start=terms[0]) for terms in zip(*results, strict=True))
