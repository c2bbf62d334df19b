"""Reads X at `fit` and at each later call, and keeps scikit-learn's record of its columns."""

import contextlib

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask, is_frame
from rsco_plugins._data.rows import compact
from rsco_plugins._frames import formula as formulas
from rsco_plugins._frames.encoding import Encoding, encoded, find_encoding
from rsco_plugins._frames.fields import fields, missing


def learn(
    model: BaseEstimator, X: object, formula: object, has_intercept: bool
) -> tuple[object, Encoding]:
    """The table, and how to make another. The model records X's own columns."""
    if formula is None and not is_frame(X):
        return _validated(model, X, reset=True), {}
    validate_data(model, X, reset=True, skip_check_array=True)
    if formula is not None:
        table, names, stored = formulas.learn(formula, X, has_intercept)
        is_binary = abs(table * table - table).sum(axis=0) == 0
        marks = np.flatnonzero(is_binary).tolist()
        return compact(table), {"names": names, "indicators": marks, "formula": stored}
    names = own_names(model)
    if (numbers := _as_it_is(model, X)) is not None:
        kinds = [str(dtype).lower() for dtype in getattr(X, "dtypes", ())]
        marks = [place for place, kind in enumerate(kinds) if kind.startswith("bool")]
        return numbers, {"names": names, "indicators": marks}

    encoding = find_encoding(columns := fields(X, names), has_intercept)
    return encoded(columns, encoding), encoding


def apply(model: BaseEstimator, X: object, encoding: Encoding) -> object:
    if "formula" in encoding:
        return compact(formulas.apply(encoding["formula"], X, encoding["names"]))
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
    return encoded(fields(X, own_names(model)), encoding)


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
