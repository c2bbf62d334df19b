"""Takes in the user's X and per-row arguments, and names the first entry that is wrong."""

import functools
import sys
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import cast

import attrs
import numpy as np

from rsco_core import Array, Loss, RangedLoss
from rsco_plugins import _checks
from rsco_plugins._data import kernels
from rsco_plugins._data.batch import Batch, Column
from rsco_plugins._data.rows import LocalRows, Rows, as_block
from rsco_plugins._data.sampling import Census
from rsco_plugins._data.store import LocalStore, Store
from rsco_plugins._statistics import Indices, Mask


def is_dask(X: object) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def is_frame(X: object) -> bool:
    return hasattr(X, "shape") and hasattr(X, "columns")


def in_memory(X: object) -> object:
    """A lazy frame of Dask or Polars is computed. Only a Dask array stays where it is."""
    if hasattr(X, "npartitions") and hasattr(X, "compute") and not is_dask(X):
        return X.compute()
    return X.collect() if hasattr(X, "collect_schema") and hasattr(X, "collect") else X


def row_labels(X: object, rows: Indices) -> Sequence[object]:
    """From a pandas frame's index; else the positions themselves."""
    index = getattr(X, "index", None) if is_frame(X := in_memory(X)) else None
    return cast(Sequence[object], rows if index is None else index[rows])


def as_rows(X: object) -> Rows:
    if is_dask(X):
        from rsco_plugins._data.dask_rows import DaskRows

        return DaskRows(X)
    return LocalRows(as_block(X))


def as_store(X: object, given: Mapping[Column, object]) -> Store:
    """Shapes are checked here, and values by `inspect`."""
    given = {name: value for name, value in given.items() if value is not None or name == "y"}
    if is_dask(X):
        from rsco_plugins._data.dask_store import DaskStore

        return DaskStore.of(X, given)
    block = as_block(X)
    columns = {}
    for name, value in given.items():
        if isinstance(value, Real) and name != "y":
            value = np.full(block.shape[0], value)
        columns[name] = _checks.column(name, value, block.shape[0])
        columns[name].flags.writeable = False
    return LocalStore(Batch(block, columns))


def check_finite(rows: Rows) -> None:
    if np.isfinite(sums := rows.total(kernels.column_sums)).all():
        return
    found = rows.stack(kernels.first_not_finite)
    if (bad := np.flatnonzero(found[:, 0] >= 0)).size:  # Otherwise only a sum overflowed.
        column, value = found[bad[0]]
        error = _checks.not_finite("X", value, int(bad[0]), int(column))
        columns = np.flatnonzero(~np.isfinite(sums)).tolist()
        others = f" Columns {_checks.listed(columns, 100)} have such cells." * (len(columns) > 1)
        raise ValueError(
            f'{error}{others} To have them filled in, use cells="mend"; for the builder, with '
            "Screening and a problem that has blanks=True."
        )


@attrs.frozen
class _Findings:
    """`fault` is what is wrong, and in which row of the batch."""

    census: Census
    finite: bool
    fault: tuple[str, int] | None
    labels: frozenset[float]
    has_precision: bool


def inspect(
    store: Store, loss: Loss, of_classes: bool, may_be_blank: bool
) -> tuple[list[Census], set[float], bool]:
    """Checks every value in one pass.

    Returns the weights, the labels if y holds classes, and whether X has blanks.
    """
    findings = store.each(functools.partial(_findings, loss, of_classes))
    if (has_blanks := not all(found.finite for found in findings)) and not may_be_blank:
        check_finite(store.rows)
    for first, found in zip(store.edges, findings, strict=False):
        if found.fault:
            raise ValueError(f"{found.fault[0]} at row {first + found.fault[1]}.")
    censuses = [found.census for found in findings]
    if not (total := sum(census.total for census in censuses)):
        raise ValueError("sample_weight must not be all zero; at least one weight is needed.")
    if total == np.inf:
        raise ValueError("sample_weight overflows when it is summed; divide it by a constant.")
    if not any(found.has_precision for found in findings):
        raise ValueError("precision must be more than 0 for at least one row that has weight.")
    return (
        censuses,
        {label for found in findings for label in found.labels},
        has_blanks and may_be_blank,
    )


def _findings(loss: Loss, of_classes: bool, batch: Batch) -> _Findings:
    with np.errstate(over="ignore", invalid="ignore"):
        finite = bool(np.isfinite(LocalRows(batch.X).total(kernels.column_sums)).all())
        fault = next(_faults(loss, of_classes, batch), None)
        labels = np.unique(batch.columns["y"]).tolist() if of_classes and not fault else []
        has_precision = np.logical_and(batch.weight, batch.columns.get("precision", 1)).any()
        census = Census.of(batch.weight)
        return _Findings(census, finite, fault, frozenset(labels), bool(has_precision))


def _faults(loss: Loss, of_classes: bool, batch: Batch) -> Iterator[tuple[str, int]]:
    def unless(holds: Mask, values: Array, rule: str) -> Iterator[tuple[str, int]]:
        if not holds.all():
            row = int(np.argmin(holds))
            yield f"{rule}; got {values[row]:g}", row

    for name, values in batch.columns.items():
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            yield f"{name} contains {'NaN' if np.isnan(values[row]) else 'infinity'}", row
        if name in ("sample_weight", "precision"):
            yield from unless(values >= 0, values, f"{name} must be 0 or more")
    y = batch.columns["y"]
    if of_classes:
        rule = "y must hold 0 and 1, or −1 and 1, or for more classes their numbers from 0"
        yield from unless((y == np.round(y)) & (y >= -1), y, rule)
    elif isinstance(loss, RangedLoss):
        rule = f"y must be {loss.target_range} for the {type(loss).__name__} loss"
        yield from unless(np.asarray(loss.admits(y)), y, rule)
