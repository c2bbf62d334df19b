"""Decides what each column of an untidy frame holds, and reads it so. A blank is NaN."""

import collections
import datetime
import decimal
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Literal, NotRequired, TypedDict, cast

import numpy as np

from rsco_core import Array
from rsco_plugins._frames import texts
from rsco_plugins._frames.fields import Field, Level, plain
from rsco_plugins._statistics import Labels

# So few values are levels if one of them is a word, as in 0, 1, 2 and "3+".
_FEW = 12
# Rarer levels are blanks.
_MOST_LEVELS = 1000
# A column with one level tells something only by its blanks.
_NO_LEVEL = ""
_MICROSECONDS = 86_400e6


class ColumnReading(TypedDict):
    """How to read a column. It is pickled with the model, so it holds plain values.

    Attributes:
        convention: Of its texts.
        levels: Each in its commonest spelling.
        note: What the user is told of it, if anything.
        has_zone: Whether its type had a time zone, if its type was of times.
    """

    kind: Literal["number", "time", "duration", "levels", "left out"]
    convention: texts.Convention
    levels: list[Level]
    note: str
    has_zone: NotRequired[bool]


NUMBERS = ColumnReading(kind="number", convention="", levels=[], note="")


def find_reading(field: Field, is_declared: bool = False) -> ColumnReading:
    """`is_declared` says that it holds levels."""
    if not (is_declared or field.is_categorical) and (found := _by_type(field)):
        if not np.isfinite(found[1]).any():
            return _left_out("it is empty")
        reading = _quantity(found[0], "", is_text=False)
        if found[0] == "time":
            reading["has_zone"] = bool(field.zone)
        return reading
    sizes = collections.Counter(value for value in field.entries() if _key(value) != _NO_LEVEL)
    if all(map(is_blank, sizes)):
        return _left_out("it is empty")
    if not (is_declared or field.is_categorical) and (quantity := _as_quantity(sizes)):
        return quantity
    return _as_levels(field, sizes, is_declared or field.is_categorical)


def read(field: Field, reading: ColumnReading) -> Array:
    """Numbers, days, or each row's place among the levels."""
    kind = reading["kind"]
    if kind != "levels" and (found := _by_type(field)):
        if np.isfinite(found[1]).any():
            _check_type(field, found[0], reading)
        return found[1]
    values = field.entries()
    if kind == "levels":
        known = _places({*values}, reading["levels"])
    else:
        try:
            known = {value: _amount(value, reading) for value in dict.fromkeys(values)}
        except texts.AmbiguousError as error:
            raise _ambiguous(field, str(error), reading) from None
    return np.array([known[value] for value in values], np.float64)


def typed(values: Array, reading: ColumnReading) -> Labels:
    """Undoes `read`. Times are in UTC, if they had a zone."""
    if (kind := reading["kind"]) == "levels":
        levels = [None if level == _NO_LEVEL else level for level in reading["levels"]]
        return np.array(levels, object)[values.astype(np.intp)]
    if kind == "number":
        return values
    spans = np.rint(values * _MICROSECONDS).astype("timedelta64[us]")
    return spans if kind == "duration" else np.datetime64(0, "us") + spans


def is_blank(entry: object) -> bool:
    return entry is None or (isinstance(entry, str) and texts.is_blank(entry))


def spellings(values: Iterable[Level]) -> dict[Level, Level]:
    """For each value, the commonest of those that differ from it only by case or outer spaces."""
    best: dict[str, Level] = {}
    sizes = collections.Counter(values)
    for value in sorted(sizes, key=lambda value: (-sizes[value], len(str(value)), str(value))):
        best.setdefault(_key(value), value)
    return {value: best[_key(value)] for value in sizes}


def respelled(values: Iterable[Level], known: Sequence[Level]) -> list[Level]:
    """Each value as it is spelled among the `known` ones, if it is one of them."""
    best = {_key(value): value for value in known}
    return [best.get(_key(value), value) for value in values]


def merging(before: int, after: int, noun: str) -> list[str]:
    """A note, if some spellings were merged."""
    return [f"{before} spellings read as {after} {noun}{'s' * (after > 1)}"] * (before > after)


def _key(value: object) -> str:
    """The same for all spellings of a level, whatever type its column has."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(cast(float, value)))
    return _NO_LEVEL if value is None else str(value).strip().casefold()


def _places(values: set[object], levels: Sequence[Level]) -> dict[object, float]:
    """A value in another type, such as 2 for "02", is the one level that is the same number."""
    by_key = {_key(level): at for at, level in enumerate(levels)}
    found = {value: by_key.get(_key(value), np.nan) for value in values}
    if unknown := [value for value in values - {None} if np.isnan(found[value])]:
        sizes = collections.Counter(numbers := [*map(_plain_number, levels)])
        by_number = {n: at for at, n in enumerate(numbers) if sizes[n] == 1}
        by_number.pop(None, None)
        found |= {value: by_number.get(_plain_number(value), np.nan) for value in unknown}
    return found


def _plain_number(value: object) -> float | None:
    try:
        return float({"true": "1", "false": "0"}.get(key := _key(value), key))
    except ValueError:
        return None


def _check_type(field: Field, kind: str, reading: ColumnReading) -> None:
    if kind != reading["kind"]:
        raise ValueError(
            f"Column {field.name!r} holds {kind}s, but the fit saw {reading['kind']}s."
        )
    if reading.get("has_zone", has_zone := bool(field.zone)) != has_zone:
        now, then = ("a", "none") if has_zone else ("no", "one")
        raise ValueError(f"Column {field.name!r} has {now} time zone, but the fit saw {then}.")


def _by_type(field: Field) -> tuple[Literal["number", "time", "duration"], Array] | None:
    """If its type says what it holds."""
    if field.is_numeric:
        return "number", field.floats()
    if field.series.dtype.is_temporal() and (values := field.series.to_numpy()).dtype.kind in "mM":
        if values.dtype.kind == "m":
            return "duration", values / np.timedelta64(1, "D")
        return "time", (values - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    return None


def _kind_of(value: object) -> Literal["number", "time", "duration"] | None:
    if isinstance(value, str):
        # A leading zero marks a code, such as a postal one.
        is_code = len(text := value.strip()) > 1 and text.isdigit() and text[0] == "0"
        if texts.numbers_in(value) and not is_code:
            return "number"
        return (
            "time" if texts.times_in(value) else "duration" if texts.durations_in(value) else None
        )
    if isinstance(value, datetime.date):
        return "time"
    if isinstance(value, datetime.time | datetime.timedelta):
        return "duration"
    return "number" if isinstance(value, Real | decimal.Decimal) else None


def _readings(text: str, kind: str) -> dict[texts.Convention, float]:
    readers = {"number": texts.numbers_in, "time": texts.times_in, "duration": texts.durations_in}
    return readers[kind](text)


def _amount(value: object, reading: ColumnReading) -> float:
    if isinstance(value, str):
        if found := _readings(value, reading["kind"]):
            return texts.chosen(value, found, reading["convention"])
        value = _plain_number(value)
    if _kind_of(value) != reading["kind"]:
        return np.nan
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    return texts.days(cast(datetime.date, value)) if is_time else float(cast(float, value))


def _as_quantity(sizes: collections.Counter[object]) -> ColumnReading | None:
    kinds = {v: _kind_of(v) for v in sizes if not is_blank(v)}
    totals = collections.Counter[Literal["number", "time", "duration"] | None]()
    for value, kind in kinds.items():
        totals[kind] += sizes[value]
    kind = max(totals, key=lambda kind: (totals[kind], kind is None))
    has_codes = any(isinstance(v, str) and v.strip().isdigit() for v in kinds if not kinds[v])
    if kind is None or (totals[None] and (len(kinds) <= _FEW or has_codes)):
        return None
    written = [value for value in kinds if isinstance(value, str) and kinds[value] == kind]
    convention = texts.convention_of((text, _readings(text, kind)) for text in written)
    return _quantity(kind, convention, is_text=bool(written))


def _quantity(
    kind: Literal["number", "time", "duration"], convention: texts.Convention, is_text: bool
) -> ColumnReading:
    note = {"number": "numbers", "time": "days since 1970", "duration": "days"}[kind]
    note += {",": ", with a decimal comma", ".": "", "": ""}.get(convention, f", {convention}")
    note = f"{'text ' * is_text}read as {note}" * (is_text or kind != "number")
    return ColumnReading(kind=kind, convention=convention, levels=[], note=note)


def _as_levels(
    field: Field, given: collections.Counter[object], is_declared: bool
) -> ColumnReading:
    best = spellings(map(plain, given.elements()))
    sizes = collections.Counter(best[plain(value)] for value in given.elements())
    if alone := field.identifying(sizes, is_declared):
        return _left_out(f"{len(alone)} of its values occur once, as in an identifier or free text")
    notes = merging(len(best), len(sizes), "level")
    if len(sizes) > _MOST_LEVELS:
        notes.append(f"only the {_MOST_LEVELS} commonest of {len(sizes)} levels are kept")
    levels = field.ordered([level for level, _ in sizes.most_common(_MOST_LEVELS)])
    if len(levels) == 1 and sizes.total() < len(field.series):
        levels, notes = [_NO_LEVEL, *levels], [*notes, "blank read as a level of its own"]
    return ColumnReading(kind="levels", convention="", levels=levels, note="; ".join(notes))


def _left_out(reason: str) -> ColumnReading:
    return ColumnReading(
        kind="left out", convention="", levels=[], note=f"left out, since {reason}"
    )


def _ambiguous(field: Field, text: str, reading: ColumnReading) -> ValueError:
    if reading["kind"] == "number":
        one, other = texts.numbers_in(text).values()
        doubt, advice = f"{one:g} or {other:g}", "numbers"
    else:
        doubt, advice = "day first or month first", "dates"
    return ValueError(
        f"Column {field.name!r} is ambiguous: {text!r} may be {doubt}, and the column does not "
        f"tell which. Turn it into {advice} first."
    )
