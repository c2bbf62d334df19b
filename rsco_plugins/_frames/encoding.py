"""Turns a frame into a table of numbers, the same way at each later call."""

from collections.abc import Sequence
from typing import TypedDict, cast

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, compact
from rsco_plugins._frames.fields import Field, Level
from rsco_plugins._frames.formula import StoredFormula


class Encoding(TypedDict, total=False):
    """It is pickled with the model, so it holds plain values. A bare array's is empty.

    Attributes:
        names: Of the table's columns.
        indicators: The places of those that are known to mark a level with a 1.
        levels: Of each column of the frame, by its place, if it has any.
        whole: The place of a column that keeps its first level, for want of an intercept.
    """

    names: list[str]
    indicators: list[int]
    levels: dict[int, list[Level]]
    whole: int | None
    formula: StoredFormula


def find_encoding(columns: Sequence[Field], has_intercept: bool) -> Encoding:
    levels = {place: found for place, field in enumerate(columns) if (found := field.find_levels())}
    whole = None if has_intercept else min(levels, default=None)
    encoding: Encoding = {"names": [], "indicators": [], "levels": levels, "whole": whole}
    for place, field in enumerate(columns):
        own = [f"{field.name}[{level}]" for level in levels.get(place, ())][place != whole :]
        own = own if place in levels else [field.name]
        if place in levels or field.is_boolean:
            encoding["indicators"] += range(first := len(encoding["names"]), first + len(own))
        encoding["names"] += own
    if not encoding["names"]:
        names = [field.name for field in columns]
        raise ValueError(f"X has nothing to fit: each of its columns, {names}, has one level.")
    return encoding


def references(names: Sequence[str], encoding: Encoding) -> dict[str, list[str]]:
    """The name of each first level that has no column, and those of the other levels."""
    found, width = {}, 0
    for place, name in enumerate(names):
        levels, first = encoding.get("levels", {}).get(place, ()), width
        width += len(levels) - (place != encoding["whole"]) if levels else 1
        if levels and place != encoding["whole"]:
            found[f"{name}[{levels[0]}]"] = encoding["names"][first:width]
    return found


def encoded(columns: Sequence[Field], encoding: Encoding) -> Block:
    places, values, width = [], [], 0
    for place, field in enumerate(columns):
        if levels := encoding.get("levels", {}).get(place):
            codes = field.codes(levels) - (skipped := place != encoding["whole"])
            places.append(width + codes)
            values.append(cast(Array, codes >= 0))
            width += len(levels) - skipped
        else:
            values.append(field.numbers())
            places.append(np.full(len(values[-1]), width))
            width += 1
    cells = np.column_stack(values).astype(np.float64)
    rows, at = np.nonzero(cells)
    entries = cells[rows, at], (rows, np.column_stack(places)[rows, at])
    return compact(scipy.sparse.csr_array(entries, shape=(len(cells), width)))
