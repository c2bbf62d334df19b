"""Turns a frame into a table of numbers, the same way at each later call."""

from collections.abc import Sequence
from typing import TypedDict, cast

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, compact
from rsco_plugins._frames.fields import Field, Level, of_each
from rsco_plugins._frames.formula import StoredFormula
from rsco_plugins._frames.kinds import ColumnReading, read


class Encoding(TypedDict, total=False):
    """It is pickled with the model, so it holds plain values. A bare array's is empty.

    Attributes:
        names: Of the table's columns.
        indicators: The places of those that are known to mark a level with a 1.
        levels: Of each column of the frame, by its place, if it has any.
        whole: The place of a column that keeps its first level, for want of an intercept.
        spare: Of each such column, the declared levels that no row had, if a penalty gives them 0.
        readings: Of each column of the frame, for a model that mends.
        base, learnt: If it has a formula too, the encoding of the columns that this names, and what
            the cell screen knows of those.
        times: The types of the columns that were read as numbers in their own unit of time.
    """

    names: list[str]
    indicators: list[int]
    levels: dict[int, list[Level]]
    whole: int | None
    formula: StoredFormula
    spare: dict[int, list[Level]]
    readings: list[ColumnReading]
    base: "Encoding"
    learnt: dict[str, Array]
    times: dict[int, str]


def find_encoding(columns: Sequence[Field], has_intercept: bool, is_penalized: bool) -> Encoding:
    found = of_each(columns, lambda field: field.find_levels() or field.numbers()[:0].tolist())
    levels = {place: own for place, own in enumerate(found) if own}
    encoding = _named(columns, levels, has_intercept, ())
    if is_penalized:
        encoding["spare"] = {at: columns[at].lacking(own) for at, own in levels.items()}
    return encoding


def mending_encoding(
    columns: Sequence[Field], readings: list[ColumnReading], has_intercept: bool
) -> Encoding:
    levels = {place: own["levels"] for place, own in enumerate(readings) if own["levels"]}
    left_out = [place for place, own in enumerate(readings) if own["kind"] == "left out"]
    return _named(columns, levels, has_intercept, left_out) | {"readings": readings}


def _named(
    columns: Sequence[Field],
    levels: dict[int, list[Level]],
    has_intercept: bool,
    left_out: Sequence[int],
) -> Encoding:
    whole = None if has_intercept else min(levels, default=None)
    encoding: Encoding = {"names": [], "indicators": [], "levels": levels, "whole": whole}
    for place, field in enumerate(columns):
        own = [f"{field.name}[{level}]" for level in levels.get(place, ())][place != whole :]
        own = own if place in levels or place in left_out else [field.name]
        if place in levels or field.is_boolean:
            encoding["indicators"] += range(first := len(encoding["names"]), first + len(own))
        encoding["names"] += own
    if not encoding["names"]:
        names, fault = [field.name for field in columns], "has one level"
        fault += ", is empty, or is an identifier or free text" * bool(left_out)
        raise ValueError(f"X has nothing to fit: each of its columns, {names}, {fault}.")
    return encoding


def spans(encoding: Encoding, count: int) -> list[slice]:
    """For each of the frame's `count` columns, the table's columns that it has."""
    found, readings = [slice(0, 0)], encoding.get("readings")
    for place in range(count):
        levels = encoding.get("levels", {}).get(place)
        width = len(levels) - (place != encoding["whole"]) if levels else 1
        width *= not (readings and readings[place]["kind"] == "left out")
        found.append(slice(found[-1].stop, found[-1].stop + width))
    return found[1:]


def references(names: Sequence[str], encoding: Encoding) -> dict[str, list[str]]:
    """The name of each first level that has no column, and those of the other levels."""
    places = spans(encoding, len(names))
    return {
        f"{names[at]}[{levels[0]}]": encoding["names"][places[at]]
        for at, levels in encoding.get("levels", {}).items()
        if at != encoding["whole"]
    }


def encoded(columns: Sequence[Field], encoding: Encoding) -> Block:
    places, values, width = [], [], 0
    known, spare = encoding.get("levels", {}), encoding.get("spare", {})

    def values_of(field: Field) -> Array:
        if levels := known.get(at := field.place):
            return cast(Array, field.codes(levels, spare.get(at, ())))
        return field.numbers()

    for place, own in enumerate(of_each(columns, values_of)):
        if levels := known.get(place):
            codes = own - (skipped := place != encoding["whole"])
            places.append(width + codes.astype(np.intp))
            values.append(cast(Array, codes >= 0))
            width += len(levels) - skipped
        else:
            values.append(own)
            places.append(np.full(len(values[-1]), width))
            width += 1
    cells = np.column_stack(values).astype(np.float64)
    rows, at = np.nonzero(cells)
    entries = cells[rows, at], (rows, np.column_stack(places)[rows, at])
    return compact(scipy.sparse.csr_array(entries, shape=(len(cells), width)))


def with_blanks(columns: Sequence[Field], encoding: Encoding) -> Array:
    """The table of a model that mends. A blank level is NaN in each of its column's places."""
    table = np.empty((len(columns[0].series), len(encoding["names"])))
    for field, reading, span in zip(
        columns, encoding["readings"], spans(encoding, len(columns)), strict=True
    ):
        if width := span.stop - span.start:
            values = read(field, reading)[:, None]
            if levels := reading["levels"]:
                places = np.arange(len(levels) - width, len(levels))
                values = np.where(np.isnan(values), np.nan, values == places)
            table[:, span] = values
    return table
