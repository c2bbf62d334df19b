"""Reads X at `fit` and at each later call, and keeps scikit-learn's record of its columns."""

import contextlib

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask, is_frame
from rsco_plugins._data.rows import Block
from rsco_plugins._frames import formula as formulas
from rsco_plugins._frames import slips
from rsco_plugins._frames.encoding import Encoding, encoded, find_encoding
from rsco_plugins._frames.fields import fields, missing, refusal
from rsco_plugins.sklearn._settings import warn


def learn(
    model: BaseEstimator, X: object, formula: object, has_intercept: bool, is_penalized: bool
) -> tuple[object, Encoding]:
    """The table, and how to make another. The model records X's own columns."""
    if formula is None and not is_frame(X):
        return validated(model, X, reset=True), {}
    validate_data(model, X, reset=True, skip_check_array=True)
    if formula is not None:
        table, names, stored = formulas.learn(formula, X, has_intercept, is_penalized)
        for pair in zip(formulas.used_fields(stored, X), stored["levels"].values(), strict=True):
            for warning in slips.of_levels(*pair):
                warn(warning)
        return table, {"names": names, "indicators": binary_columns(table), "formula": stored}
    names = own_names(model)
    if (numbers := _as_it_is(model, X)) is not None:
        kinds = [str(dtype).lower() for dtype in getattr(X, "dtypes", ())]
        marks = [place for place, kind in enumerate(kinds) if kind.startswith("bool")]
        for place in (times := _times(X)):
            warn(slips.of_times(fields(X, names)[place]))
        return numbers, {"names": names, "indicators": marks, "times": times}

    encoding = find_encoding(columns := fields(X, names), has_intercept, is_penalized)
    for place, levels in encoding["levels"].items():
        for warning in slips.of_levels(columns[place], levels):
            warn(warning)
    return encoded(columns, encoding), encoding


def apply(model: BaseEstimator, X: object, encoding: Encoding) -> object:
    if "formula" in encoding:
        return formulas.apply(encoding["formula"], X, encoding["names"])
    if not is_frame(X):
        if encoding.get("levels"):
            raise needs_a_frame(X, "levels")
        return validated(model, X, reset=False)
    if not encoding.get("levels") and (numbers := _as_it_is(model, X)) is not None:
        # An earlier release did not store the types.
        before, now = encoding.get("times", times := _times(X)), times
        for at in (at for at in now if before.get(at) != now[at]):
            raise ValueError(
                f"Column {own_names(model)[at]!r} has the type {now[at]}, but the fit read it as "
                f"{before.get(at, 'plain numbers')}, in another unit. Cast it to that."
            )
        return numbers
    validate_data(model, X, reset=False, skip_check_array=True)
    return encoded(fields(X, own_names(model)), encoding)


def own_names(model: BaseEstimator) -> list[str]:
    """Of the columns of X."""
    numbered = (f"x{place}" for place in range(model.n_features_in_))
    return [*map(str, getattr(model, "feature_names_in_", numbered))]


def binary_columns(table: Block) -> list[int]:
    """Those whose cells are 0 and 1, or blank."""
    if isinstance(table, np.ndarray):
        return [*map(int, np.flatnonzero(np.all((table == 0) | (table == 1) | np.isnan(table), 0)))]
    return [*map(int, np.flatnonzero(abs(table * table - table).sum(axis=0) == 0))]


def needs_a_frame(X: object, columns: str) -> ValueError:
    return ValueError(
        f"This model was fitted to a frame with {columns}, so X must be a frame with the same "
        f"columns; got {type(X).__name__}."
    )


def validated(model: BaseEstimator, X: object, reset: bool) -> object:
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
    table = None
    if _is_numeric(X):
        table = validated(model, X, reset=False)
    elif all(field.is_numeric or field.series.dtype.is_temporal() for field in fields(X)):
        with contextlib.suppress(TypeError, ValueError):
            table = validated(model, X, reset=False)
    if isinstance(table, np.ndarray) and table.dtype == object:
        return None
    if isinstance(table, np.ndarray) and table.dtype.kind == "f" and not np.isfinite(table).all():
        is_blank, names = ~np.isfinite(table), own_names(model)
        firsts = {at: int(is_blank[:, at].argmax()) for at in np.flatnonzero(is_blank.any(axis=0))}
        raise refusal(missing(X, names[at], row, table[row, at]) for at, row in firsts.items())
    return table


def _times(X: object) -> dict[int, str]:
    columns = [] if _is_numeric(X) else fields(X)
    return {c.place: str(c.series.dtype) for c in columns if c.series.dtype.is_temporal()}


def _is_numeric(X: object) -> bool:
    """By pandas' word or by Polars'. It spares a wide frame a look at each column."""
    return all(
        getattr(dtype, "kind", "O") in "biufc" or bool(getattr(dtype, "is_numeric", bool)())
        for dtype in getattr(X, "dtypes", [None])
    )
