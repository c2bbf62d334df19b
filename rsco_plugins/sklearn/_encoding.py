"""Turns what the user gave as X into a table of numbers, the same way at each later call."""

import contextlib
from collections.abc import Sequence
from typing import TypedDict, cast

import numpy as np
import scipy
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask, is_frame
from rsco_plugins._data.rows import Block, compact
from rsco_plugins.sklearn import _formula
from rsco_plugins.sklearn._frames import Field, Level, fields, missing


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
    formula: _formula.Stored


def learn(
    model: BaseEstimator, X: object, formula: object, has_intercept: bool
) -> tuple[object, Encoding]:
    """The table, and how to make another. The model records X's own columns."""
    if formula is None and not is_frame(X):
        return _validated(model, X, reset=True), {}
    validate_data(model, X, reset=True, skip_check_array=True)
    if formula is not None:
        table, names, stored = _formula.learn(formula, X, has_intercept)
        is_binary = abs(table * table - table).sum(axis=0) == 0
        marks = np.flatnonzero(is_binary).tolist()
        return compact(table), {"names": names, "indicators": marks, "formula": stored}
    names = own_names(model)
    if (numbers := _as_it_is(model, X)) is not None:
        kinds = [str(dtype).lower() for dtype in getattr(X, "dtypes", ())]
        marks = [place for place, kind in enumerate(kinds) if kind.startswith("bool")]
        return numbers, {"names": names, "indicators": marks}

    columns = fields(X, names)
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
        raise ValueError(f"X has nothing to fit: each of its columns, {names}, has one level.")
    return _encoded(columns, encoding), encoding


def apply(model: BaseEstimator, X: object, encoding: Encoding) -> object:
    if "formula" in encoding:
        return compact(_formula.apply(encoding["formula"], X, encoding["names"]))
    if not is_frame(X):
        if encoding.get("levels"):
            raise ValueError(
                "This model was fitted to a frame with levels, so X must be a frame with the same "
                f"columns; got {type(X).__name__}."
            )
        return _validated(model, X, reset=False)
    if not encoding.get("levels") and (numbers := _as_it_is(model, X)) is not None:
        return numbers
    validate_data(model, X, reset=False, skip_check_array=True)
    return _encoded(fields(X, own_names(model)), encoding)


def references(model: BaseEstimator, encoding: Encoding) -> dict[str, range]:
    """The name of each first level that has no column, and the places of the other levels."""
    found, width = {}, 0
    for place, name in enumerate(own_names(model)):
        levels, first = encoding.get("levels", {}).get(place, ()), width
        width += len(levels) - (place != encoding["whole"]) if levels else 1
        if levels and place != encoding["whole"]:
            found[f"{name}[{levels[0]}]"] = range(first, width)
    return found


def own_names(model: BaseEstimator) -> list[str]:
    """Of the columns of X."""
    numbered = (f"x{place}" for place in range(model.n_features_in_))
    return [*map(str, getattr(model, "feature_names_in_", numbered))]


def _validated(model: BaseEstimator, X: object, reset: bool) -> object:
    _checks.unmasked("X", X)
    return validate_data(
        model,
        X,
        reset=reset,
        skip_check_array=is_dask(X),
        accept_sparse=True,
        ensure_all_finite=False,  # Our own check names the row and the column.
    )


def _as_it_is(model: BaseEstimator, X: object) -> object | None:
    """A frame with no text and no levels, if scikit-learn can read it."""
    table, dtypes = None, [*getattr(X, "dtypes", [None])]
    if all(map(_is_numeric, dtypes)):
        table = _validated(model, X, reset=False)
    elif all(field.is_numeric or field.series.dtype.is_temporal() for field in fields(X)):
        with contextlib.suppress(TypeError, ValueError):
            table = _validated(model, X, reset=False)
    if isinstance(table, np.ndarray) and table.dtype.kind == "f":
        for row, place in np.argwhere(~np.isfinite(table))[:1]:
            raise missing(X, own_names(model)[place], row, table[row, place])
    return table


def _is_numeric(dtype: object) -> bool:
    """By pandas' word or by Polars'. It spares a wide frame a look at each column."""
    return getattr(dtype, "kind", "O") in "biufc" or bool(getattr(dtype, "is_numeric", bool)())


def _encoded(columns: Sequence[Field], encoding: Encoding) -> Block:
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
