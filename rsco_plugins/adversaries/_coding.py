"""Turns a user's table into a matrix of numbers for the attacks, and an attacked matrix back."""

import decimal
from collections.abc import Callable, Hashable, Iterable
from typing import Protocol, cast, runtime_checkable

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._statistics import Indices

_MOST_CELLS = 10**8


class _Series(Protocol):
    def __getitem__(self, rows: Indices, /) -> object: ...


@runtime_checkable
class _Frame(Protocol):
    """What pandas and Polars have in common."""

    @property
    def columns(self) -> Iterable[Hashable]: ...

    def __getitem__(self, name: Hashable, /) -> _Series: ...


@attrs.frozen(eq=False)
class _Column:
    """A frame's column: numbers, or categories with one row of the frame as an example of each."""

    name: Hashable
    examples: Indices | None

    @classmethod
    def of(cls, frame: _Frame, name: Hashable) -> "_Column":
        values = np.asarray(frame[name])
        # Decimals, and the nullable numbers of an older pandas, come as objects.
        are_numbers = values.dtype.kind in "iuf" or (
            values.dtype == object and {*map(type, values)} <= {int, float, decimal.Decimal}
        )
        if are_numbers and not hasattr(getattr(frame[name], "dtype", 0), "ordered"):
            return cls(name, None)
        return cls(name, np.unique(values.astype(str), return_index=True)[1])

    @property
    def width(self) -> int:
        return 1 if self.examples is None else len(self.examples)

    def encode(self, frame: _Frame, model: _Frame) -> Array:
        values = np.asarray(frame[self.name])[:, None]
        if self.examples is not None:
            values = values.astype(str) == np.asarray(model[self.name])[self.examples].astype(str)
        return values.astype(np.float64)

    def decode(self, block: Array, model: _Frame) -> object:
        if self.examples is None:
            return block[:, 0]
        series = model[self.name]
        return cast(_Series, getattr(series, "array", series))[self.examples[block.argmax(axis=1)]]


class Coding:
    """A column of text, categories or booleans gets a 0/1 column for each level."""

    def __init__(self, table: object) -> None:
        self._table = table
        self._columns = []
        if isinstance(table, _Frame):
            self._columns = [_Column.of(table, name) for name in table.columns]

    def encode(self, table: object) -> Array:
        if isinstance(table, _Frame) and isinstance(self._table, _Frame):
            table = np.hstack([column.encode(table, self._table) for column in self._columns])
        elif isinstance(table, scipy.sparse.spmatrix | scipy.sparse.sparray):
            sparse = cast("scipy.sparse.csr_array[np.float64]", table)
            if sparse.shape[0] * sparse.shape[1] > _MOST_CELLS:
                raise ValueError(
                    f"The attacks need a dense copy of X, and its shape {sparse.shape} is too "
                    "large for one. Pass fewer rows or columns."
                )
            table = sparse.toarray()
        X = _checks.real_array("X", table).astype(np.float64)
        if X.ndim != 2 or not X.size:
            raise ValueError(f"X must be a table with rows and columns; got shape {X.shape}.")
        for row, column in np.argwhere(~np.isfinite(X))[:1]:
            raise _checks.not_finite("X", X[row, column], row, column)
        return X

    def decode(self, X: Array) -> object:
        """A table of the user's kind. Each category is rounded to a real level."""
        kind = cast(Callable[[object], object], type(self._table))
        if not isinstance(self._table, _Frame):
            return kind(X) if scipy.sparse.issparse(self._table) else X
        blocks = np.split(X, np.cumsum([column.width for column in self._columns])[:-1], axis=1)
        pairs = zip(self._columns, blocks, strict=True)
        frame = kind({column.name: column.decode(block, self._table) for column, block in pairs})
        index = getattr(self._table, "index", ())
        if hasattr(frame, "index") and len(index) == len(X):
            frame.index = index
        return frame
