"""Reads the columns of a data frame as numbers or as levels, and names what is wrong."""

import collections
import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from numbers import Number, Real
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.intake import row_labels
from rsco_plugins._statistics import Indices

if TYPE_CHECKING:
    import narwhals
    from narwhals.typing import IntoDataFrame, IntoSeries

Level: TypeAlias = str | float
_T = TypeVar("_T")

# A column is an identifier if this share of its rows have a value of their own.
_OF_TEXT, _OF_A_CATEGORICAL = 0.5, 0.9
_READABLE = str, Number, datetime.date, datetime.time, datetime.timedelta
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})([ T]\d.*)?")


class UntidyError(ValueError):
    """A fault of one column that `cells="mend"` would mend."""


def of_each(columns: Iterable["Field"], read: Callable[["Field"], _T]) -> list[_T]:
    """Or one error, with the fault of every column that has one."""
    found, faults = [], []
    for field in columns:
        try:
            found.append(read(field))
        except UntidyError as error:
            faults.append(str(error))
    if faults:
        raise refusal(faults)
    return found


def refusal(faults: Iterable[object]) -> ValueError:
    advice = 'A model with cells="mend" takes such a table as it is.'
    return ValueError("\n".join([*map(str, faults), advice]))


def plain(value: object) -> Level:
    """A level as it is stored: a date or an interval by its text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return cast(Level, value) if type(value) in (str, float, int, bool) else str(value)


def missing(X: object, name: str, row: int, value: object) -> ValueError:
    what = "infinity" if isinstance(value, Real) and np.isinf(float(value)) else "NaN"
    return UntidyError(
        f"X contains {what} at row {_row(X, row)}, column {name!r}: its value is {value}. Fill "
        "it in, or leave out the row."
    )


def _row(X: object, row: int) -> str:
    return repr(plain(row_labels(X, np.array([row]))[0]))


@attrs.frozen(eq=False)
class Field:
    """One column of `frame`."""

    frame: object
    place: int
    name: str
    series: "narwhals.Series[IntoSeries]"

    @property
    def is_numeric(self) -> bool:
        return self.series.dtype.is_numeric() or self.is_boolean

    @property
    def is_boolean(self) -> bool:
        import narwhals

        return self.series.dtype == narwhals.Boolean

    @property
    def is_categorical(self) -> bool:
        import narwhals

        return self.series.dtype in (narwhals.Categorical, narwhals.Enum)

    @property
    def zone(self) -> str | None:
        return getattr(self.series.dtype, "time_zone", None)

    @property
    def declared(self) -> list[Level]:
        """The levels of a categorical that lists its own, in their order."""
        import narwhals

        if not (self.series.dtype == narwhals.Enum or self.series.implementation.is_pandas_like()):
            return []
        # From the frame's own type, since narwhals would turn numbers into text.
        own = getattr(self.series.to_native(), "dtype", None)
        return [*map(plain, getattr(own, "categories", ()))]

    def find_levels(self, is_declared: bool = False) -> list[Level] | None:
        """In the order of a categorical, or else sorted. None if the column holds numbers."""
        if self.is_numeric or self.series.dtype.is_temporal():
            return None
        sizes = collections.Counter(values := self._values())
        if not (is_declared := is_declared or self.is_categorical):
            words = [value for value in sizes if not _is_number(value)]
            if not words:
                return None
            if 2 * sum(sizes[word] for word in words) <= len(values):
                raise self._not_a_number(
                    values, words[0], "If it holds levels, make it categorical"
                )
            if all(_DATE.fullmatch(str(value)) for value in sizes):
                raise self._times()
        if alone := self.identifying(sizes, is_declared):
            raise UntidyError(
                f"Column {self.name!r} looks like an identifier: {len(alone)} of its {len(values)} "
                f"values, such as {alone[0]!r}, occur once. Leave it out, make it the index, or "
                "merge its rare values."
            )
        return self.ordered(sizes)

    def identifying(self, sizes: collections.Counter[Level], is_declared: bool) -> list[Level]:
        """The values that occur once, if they are so many that the column is an identifier."""
        alone = [value for value, size in sizes.items() if size == 1]
        share = _OF_A_CATEGORICAL if is_declared else _OF_TEXT
        return alone if len(alone) > share * sizes.total() else []

    def ordered(self, levels: Iterable[Level]) -> list[Level]:
        places = {level: at for at, level in enumerate(self.declared)}
        return sorted(
            levels, key=lambda level: (places.get(level, 0), isinstance(level, str), level)
        )

    def lacking(self, levels: Sequence[Level]) -> list[Level]:
        """The declared levels that are not among these."""
        known = {*levels}
        return [level for level in self.declared if level not in known]

    def entries(self) -> list[object]:
        """None for a blank. Whatever is no number, time or duration is its text."""
        pairs = zip(self._listed(), self.series.is_null().to_list(), strict=True)
        return [None if is_null else _entry(value) for value, is_null in pairs]

    def floats(self) -> Array:
        """Of a numeric column, with NaN for a blank."""
        import narwhals

        if self.series.implementation.is_pandas_like():
            return _checks.real_array(self.name, self.series.to_native()).astype(np.float64)
        return np.asarray(self.series.cast(narwhals.Float64).to_numpy(), np.float64)

    def numbers(self) -> Array:
        if self.series.dtype.is_temporal():
            raise self._times()
        if self.is_numeric and not self.series.is_null().any():
            numbers = np.asarray(self.series.to_numpy(), np.float64)
        else:
            values = self._values()
            for word in (value for value in dict.fromkeys(values) if not _is_number(value)):
                raise self._not_a_number(values, word, "The model reads it as numbers")
            numbers = np.array([*map(float, values)])
        for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
            raise missing(self.frame, self.name, row, numbers[row])
        return numbers

    def codes(self, levels: Sequence[Level], spare: Sequence[Level] = ()) -> Indices:
        """Each row's place among these, and −1 for a `spare` one."""
        places = dict.fromkeys(spare, -1) | {level: place for place, level in enumerate(levels)}
        values = self._values()
        codes = np.array([places.get(value, -2) for value in values], np.intp)
        for row in np.flatnonzero(codes < -1)[:1]:
            raise UntidyError(
                f"Column {self.name!r} has the level {values[row]!r} at row "
                f"{_row(self.frame, row)}, which the fit has not seen. It knows "
                f"{_checks.listed([*map(repr, levels)])}."
            )
        return codes

    def _listed(self) -> list[object]:
        # For a blank's sake, pandas would turn the whole numbers of an interval into floats.
        if self.series.implementation.is_pandas_like() and self.declared:
            return [*np.asarray(cast(Array, self.series.to_native()).astype(object))]
        return self.series.to_list()

    def _values(self) -> list[Level]:
        values = self._listed()
        if {*map(type, values)} == {str}:
            return cast(list[Level], values)
        is_missing = self.series.is_null().to_numpy() | [
            isinstance(value, float) and value != value for value in values
        ]
        for row in np.flatnonzero(is_missing)[:1]:
            raise missing(self.frame, self.name, row, values[row])
        return [*map(plain, values)]

    def _times(self) -> ValueError:
        return UntidyError(
            f"Column {self.name!r} holds times, such as {self.series[0]}. Turn it into a number, "
            "such as days since a start, or into a categorical, such as of months."
        )

    def _not_a_number(self, values: list[Level], word: Level, advice: str) -> ValueError:
        return UntidyError(
            f"Column {self.name!r} has the text {word!r} at row "
            f"{_row(self.frame, values.index(word))}, where a number belongs. {advice}; else mend "
            "that value, or leave out the row."
        )


def fields(X: object, names: Sequence[str] | None = None) -> list[Field]:
    """All columns, under these names or their own."""
    _checks.require_extra("A frame with text or levels", "narwhals", "narwhals", extra="sklearn")
    import narwhals

    columns = [*narwhals.from_native(cast("IntoDataFrame", X), eager_only=True).iter_columns()]
    if not (columns and len(columns[0])):
        raise ValueError("X must have at least one row and one column.")
    names = [str(column.name) for column in columns] if names is None else names
    return [Field(X, at, name, columns[at]) for at, name in enumerate(names)]


def _entry(value: object) -> object:
    if isinstance(value, float) and value != value:
        return None
    return value if isinstance(value, _READABLE) else plain(value)


def _is_number(value: Level) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
