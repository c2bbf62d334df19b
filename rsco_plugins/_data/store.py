"""The one interface to a problem's batches, and its in-memory implementation."""

from collections.abc import Callable, Mapping, Set
from typing import Protocol, TypeAlias

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.batch import Batch, Column
from rsco_plugins._data.rows import Rows, T
from rsco_plugins._statistics import Indices

Sums: TypeAlias = tuple[Array | float, ...]
Picks: TypeAlias = Mapping[int, Callable[[Batch], Batch]]


class Store(Protocol):
    """Jobs run where a batch is. They get it, and its slice of each per-row vector."""

    @property
    def rows(self) -> Rows:
        """X alone."""

    @property
    def edges(self) -> Indices:
        """The first row of each batch, and then the number of rows."""

    @property
    def names(self) -> Set[Column]: ...

    @property
    def in_memory(self) -> Batch | None:
        """The only batch, unless the rows are elsewhere."""

    def column(self, name: Column) -> Array:
        """Brings one of `names` here."""

    def with_column(self, name: Column, values: Array) -> "Store": ...

    def each(self, job: Callable[[Batch], T]) -> list[T]:
        """One pass: the result of each batch."""

    def total(self, job: Callable[..., Sums], *vectors: Array) -> Sums:
        """One pass: each of the job's results, summed over the batches."""

    def on_picks(self, picks: Picks, job: Callable[[Batch], T]) -> T:
        """Run `job` on the join of what is picked from the batches with these numbers."""


@attrs.frozen(eq=False)
class LocalStore:
    in_memory: Batch

    @property
    def rows(self) -> Rows:
        return self.in_memory.rows

    @property
    def edges(self) -> Indices:
        return np.array([0, len(self.in_memory)])

    @property
    def names(self) -> Set[Column]:
        return self.in_memory.columns.keys()

    def column(self, name: Column) -> Array:
        return self.in_memory.columns[name]

    def with_column(self, name: Column, values: Array) -> Store:
        return LocalStore(Batch(self.in_memory.X, {**self.in_memory.columns, name: values}))

    def each(self, job: Callable[[Batch], T]) -> list[T]:
        return [job(self.in_memory)]

    def total(self, job: Callable[..., Sums], *vectors: Array) -> Sums:
        return job(self.in_memory, *vectors)

    def on_picks(self, picks: Picks, job: Callable[[Batch], T]) -> T:
        return job(picks[0](self.in_memory))
