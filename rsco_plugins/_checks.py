"""Checks on arguments, with errors that name them."""

import importlib
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices

if TYPE_CHECKING:
    import attrs


def number(
    name: str, value: object, low: float = 0, high: float = math.inf, *, closed: bool = True
) -> float:
    """`value` if it lies in [low, high), or in (low, high) when not `closed`."""
    found = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (low < found < high or (closed and found == low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:.4g})"
        raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")
    return found


def count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more; got {value!r}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def positive(_: object, field: "attrs.Attribute[float]", value: float) -> None:
    number(field.name, value, closed=False)


def not_negative(_: object, field: "attrs.Attribute[float]", value: float) -> None:
    number(field.name, value)


def switch(_: object, field: "attrs.Attribute[bool]", value: bool) -> None:
    flag(field.name, value)


def whole(_: object, field: "attrs.Attribute[int]", value: int) -> None:
    count(field.name, value)


def real_array(name: str, value: object, first_row: int = 0) -> Array:
    """An array of real numbers, in its own dtype and uncopied where possible."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            if hasattr(value, "isna"):  # pandas' NA is no float.
                array = np.where(value.isna(), np.nan, array)
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {array.dtype}.")
    unmasked(name, value, first_row)
    return array


def unmasked(name: str, value: object, first_row: int = 0) -> None:
    """numpy and scikit-learn would drop a mask, and keep the numbers under it."""
    if isinstance(value, list | tuple) and any(map(np.ma.is_masked, value)):
        value = np.ma.stack(value)
    if np.ma.is_masked(value):
        row, *column = np.argwhere(np.atleast_1d(getattr(value, "mask", True)))[0]
        place = ", column ".join(map(str, [first_row + row, *column]))
        raise ValueError(f"{name} has masked entries, such as at row {place}; fill or drop them.")


def is_missing(label: object) -> bool:
    """NaN, NaT and pandas' NA are the values that are not equal to themselves."""
    return label is None or str(label == label) != "True"


def listed(names: Sequence[object], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def not_finite(name: str, value: float, row: int, column: int | None = None) -> ValueError:
    place = f"row {row}" if column is None else f"row {row}, column {column}"
    return ValueError(f"{name} contains {'NaN' if math.isnan(value) else 'infinity'} at {place}.")


def column_shape(name: str, shape: tuple[int, ...], length: int) -> None:
    if shape not in ((length,), (length, 1)):
        raise ValueError(
            f"{name} must have shape ({length},), one entry for each row; got {shape}."
        )


def column(name: str, value: object, length: int) -> Array:
    """A private copy with one entry for each row of X."""
    array = real_array(name, value)
    column_shape(name, array.shape, length)
    return array.astype(np.float64).ravel()


def vector(name: str, value: object, length: int) -> Array:
    """A `column` that is finite."""
    values = column(name, value, length)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise not_finite(name, values[row], row)
    return values


def sample_weights(value: object, length: int) -> Array:
    if value is None:
        return np.ones(length)
    if isinstance(value, Real):
        return np.full(length, number("sample_weight", value, closed=False))
    weights = vector("sample_weight", value, length)
    if weights.min() < 0:
        row = int(np.argmin(weights))
        raise ValueError(f"sample_weight must be 0 or more; got {weights[row]:g} at row {row}.")
    if not weights.any():
        raise ValueError("sample_weight must not be all zero; at least one weight is needed.")
    return weights


def row_numbers(rows: object, length: int) -> Indices:
    array = np.asarray(rows)
    if array.dtype.kind not in "iu" or array.ndim != 1 or not len(array):
        raise ValueError(
            f"rows must be one or more row numbers; got dtype {array.dtype}, shape {array.shape}."
        )
    if (outside := array[(array < 0) | (array >= length)]).size:
        raise ValueError(f"rows must be from 0 to {length - 1}; got {outside[0]}.")
    return array.astype(np.intp)


def require_extra(front_end: str, module: str, package: str, extra: str = "") -> None:
    """By default the extra has the name of the front end that needs it."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        extra = extra or front_end.rpartition(".")[2]
        raise ImportError(
            f'{front_end} needs the extra rsco[{extra}]: pip install "{package}"'
        ) from error


def point(w: object, dim: int) -> Array:
    """A private copy of w."""
    array = real_array("w", w)
    if array.shape != (dim,):
        raise ValueError(f"w must have shape ({dim},); got {array.shape}.")
    return array.astype(np.float64)


def trust(value: object, length: int) -> Array:
    factors = real_array("trust", value).astype(np.float64, copy=False)
    if factors.shape != (length,):
        raise ValueError(f"trust must have shape ({length},); got {factors.shape}.")
    if not 0 <= factors.min() <= factors.max() <= 1:
        row = int(np.argmin((factors >= 0) & (factors <= 1)))
        raise ValueError(f"trust must be from 0 to 1; got {factors[row]:g} at row {row}.")
    return factors


def known_chunks(name: str, value: object) -> None:
    """Only a Dask array can have a length that is NaN."""
    if any(isinstance(size, float) for size in getattr(value, "shape", ())):
        raise ValueError(
            f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes() first."
        )


def trusted_weight(total: float) -> float:
    if total == 0:
        raise ValueError("trust must be more than 0 for at least one row that has weight.")
    return total
