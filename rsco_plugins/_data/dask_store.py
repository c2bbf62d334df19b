"""Batches that stay on Dask workers."""

import functools
from collections.abc import Callable, Mapping, Sequence, Set
from numbers import Real
from typing import TypeAlias, cast

import attrs
import dask.array
import numpy as np
from dask.delayed import Delayed, delayed

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.batch import Batch, Column, joined
from rsco_plugins._data.dask_rows import DaskRows, computed, reduced, with_known_chunks
from rsco_plugins._data.rows import T, as_block
from rsco_plugins._data.store import Picks, Store, Sums
from rsco_plugins._statistics import Indices

_Pieces: TypeAlias = Sequence[Array | Delayed | float]


@attrs.frozen(eq=False)
class DaskStore:
    """Each column has a piece for each chunk of X. A number stands for a constant piece."""

    rows: DaskRows
    _columns: Mapping[Column, _Pieces]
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
            tasks = map(task, self._columns[name], np.diff(self.edges))
            self._fetched[name] = np.concatenate(computed(list(tasks)))
            self._fetched[name].flags.writeable = False
        return self._fetched[name]

    def with_column(self, name: Column, values: Array) -> Store:
        return DaskStore(self.rows, {**self._columns, name: self.rows.placed(values)})

    def each(self, job: Callable[[Batch], T]) -> list[T]:
        return cast(list[T], list(computed(self._tasks(job))))

    def total(self, job: Callable[..., Sums], *vectors: Array) -> Sums:
        return cast(Sums, reduced(_added, self._tasks(job, *vectors)))

    def on_picks(self, picks: Picks, job: Callable[[Batch], T]) -> T:
        pieces = [self._task(pick)(*self._arguments(number)) for number, pick in picks.items()]
        return cast(T, computed([delayed(lambda batches: job(joined(batches)))(pieces)])[0])

    def _tasks(self, job: Callable[..., object], *vectors: Array) -> list[Delayed]:
        task, placed = self._task(job), [self.rows.placed(vector) for vector in vectors]
        return [
            task(*self._arguments(number), *(pieces[number] for pieces in placed))
            for number in range(len(self.rows.chunks))
        ]

    def _arguments(self, number: int) -> tuple[object, object]:
        return self.rows.chunks[number], [pieces[number] for pieces in self._columns.values()]

    def _task(self, job: Callable[..., object]) -> Delayed:
        names = list(self._columns)

        def run(chunk: object, pieces: list[object], *vectors: Array) -> object:
            X = as_block(chunk)
            named = zip(names, pieces, strict=True)
            columns = {name: _as_column(name, piece, X.shape[0]) for name, piece in named}
            return job(Batch(X, columns), *vectors)

        return cast(Delayed, delayed(run))


def _pieces(rows: DaskRows, name: Column, value: object) -> _Pieces:
    if isinstance(value, Real) and name != "y":
        return [float(value)] * len(rows.chunks)
    if not isinstance(value, dask.array.Array):
        return rows.placed(_checks.column(name, value, rows.shape[0]))
    array = with_known_chunks(name, value)
    _checks.column_shape(name, array.shape, rows.shape[0])
    return list(array.reshape(-1).rechunk((tuple(np.diff(rows.edges).tolist()),)).to_delayed())


def _as_column(name: Column, piece: object, length: int) -> Array:
    values = _checks.real_array(name, piece).astype(np.float64, copy=False)
    return values if values.ndim else np.full(length, values)


def _added(results: list[Sums]) -> Sums:
    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(sum(terms[1:], start=terms[0]) for terms in zip(*results, strict=True))
