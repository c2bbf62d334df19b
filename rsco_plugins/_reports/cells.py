"""A frame's mended cells, in its own terms: as a copy, as a list, and as a formula's data."""

import datetime
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

import attrs
import numpy as np

from rsco_core import Array, Mended
from rsco_plugins._data.intake import row_labels
from rsco_plugins._frames.encoding import Encoding, spans
from rsco_plugins._frames.fields import Field
from rsco_plugins._frames.kinds import ColumnReading, is_blank, read, typed
from rsco_plugins._statistics import Indices, Labels, Mask

if TYPE_CHECKING:
    import pandas
    import polars


@attrs.frozen(eq=False)
class MendedField:
    """`values` are numbers, days, or each row's likeliest place among the levels."""

    field: Field
    reading: ColumnReading
    values: Array
    is_mended: Mask
    place: int

    def typed(self, rows: Indices | slice) -> Labels:
        return typed(self.values[rows], self.reading)

    def listed(self, mended: Mended) -> Iterator[tuple[int, object, object, str]]:
        """Each mended cell's row, its values before and after, and the reason."""
        if not len(rows := np.flatnonzero(self.is_mended)):
            return
        entries, as_read, kind = (
            self.field.entries(),
            read(self.field, self.reading),
            self.reading["kind"],
        )
        values = self.typed(rows).tolist()
        if kind == "time" and self.field.zone:
            values = [value.replace(tzinfo=datetime.UTC) for value in values]
        for row, value in zip(rows.tolist(), values, strict=True):
            if is_blank(entry := entries[row]):
                reason = "blank"
            elif np.isnan(as_read[row]):
                reason = "a level that the fit lacks" if kind == "levels" else f"not a {kind}"
            else:
                reason = "infinite" if np.isinf(as_read[row]) else mended.reason(row, self.place)
            yield row, np.nan if entry is None else entry, value, reason


def mended_fields(
    columns: Sequence[Field], encoding: Encoding, mended: Mended
) -> list[MendedField]:
    """All but those that are left out."""
    found = []
    for field, reading, span in zip(
        columns, encoding["readings"], spans(encoding, len(columns)), strict=True
    ):
        if reading["kind"] == "left out":
            continue
        cells = mended.cells[:, span]
        if cells.shape[1] < len(reading["levels"]):
            cells = np.column_stack([1 - cells.sum(axis=1), cells])
        values = cells.argmax(axis=1) * 1.0 if reading["levels"] else cells[:, 0]
        found.append(
            MendedField(
                field,
                reading,
                values,
                np.asarray(mended.is_mended[:, span].any(axis=1)),
                span.start,
            )
        )
    return found


def for_a_formula(columns: Sequence[MendedField]) -> "pandas.DataFrame":
    import pandas

    def values_of(column: MendedField) -> object:
        if levels := column.reading["levels"]:
            return pandas.Categorical.from_codes(column.values.astype(np.intp), levels)
        return column.values

    return pandas.DataFrame({column.field.name: values_of(column) for column in columns})


def mended_copy(X: object, columns: Sequence[MendedField]) -> object:
    """Of a pandas or a Polars frame. A column that was taken as it came keeps its type."""
    library = columns[0].field.series.implementation
    changed = [column for column in columns if column.is_mended.any() or _was_text(column)]
    if library.is_polars():
        return cast("polars.DataFrame", X).clone().with_columns(*map(_of_polars, changed))
    if not library.is_pandas():
        raise ValueError(f"mend copies a pandas or a Polars frame; got {type(X).__name__}.")
    copy = cast("pandas.DataFrame", X).copy()
    for column in changed:
        copy.isetitem(column.field.place, _of_pandas(column).array)
    return copy


def cell_table(X: object, columns: Sequence[MendedField], mended: Mended) -> "pandas.DataFrame":
    labels = [*getattr(X, "columns", ())]
    cells = sorted(
        (row, column.field.place, *rest)
        for column in columns
        for row, *rest in column.listed(mended)
    )
    rows, places, *rest = zip(*cells, strict=True) if cells else [()] * 5
    return _report_frame(X, np.array(rows, np.intp), [labels[at] for at in places], *rest)


def array_cell_table(X: object, cells: Array, mended: Mended) -> "pandas.DataFrame":
    def reason(row: int, place: int) -> str:
        if np.isfinite(cell := cells[row, place]):
            return mended.reason(row, place)
        return "blank" if np.isnan(cell) else "infinite"

    rows, places = at = np.nonzero(mended.is_mended)
    reasons = [*map(reason, rows.tolist(), places.tolist())]
    return _report_frame(X, rows, places, cells[at], mended.cells[at], reasons)


def _report_frame(X: object, rows: Indices, *columns: object) -> "pandas.DataFrame":
    import pandas

    names = "row", "column", "observed", "mended", "reason"
    found = zip(names, ([*row_labels(X, rows)], *columns), strict=True)
    return pandas.DataFrame(dict(found)).astype({"reason": str})


def _was_text(column: MendedField) -> bool:
    return bool(column.reading["note"]) and not column.field.series.dtype.is_temporal()


def _of_pandas(column: MendedField) -> "pandas.Series":
    import pandas

    old = cast("pandas.Series", column.field.series.to_native()).reset_index(drop=True)
    new = pandas.Series(column.typed(slice(None)))
    if column.reading["levels"]:
        if not isinstance(old.dtype, pandas.CategoricalDtype):
            return new.infer_objects()
        # A level such as an interval is stored as its text.
        own = dict(zip(column.field.declared, old.cat.categories, strict=True))
        new = pandas.Series([own.get(level, level) for level in new], dtype=object)
        added = [level for level in new.dropna().unique() if level not in old.cat.categories]
        return new.astype(old.cat.add_categories(added).dtype)
    if old.dtype.kind not in "mM":
        return new
    new = new.dt.floor(getattr(column.field.series.dtype, "time_unit", "D"))
    if column.field.zone:
        new = new.dt.tz_localize("UTC").dt.tz_convert(old.dt.tz)
    return old.mask(column.is_mended, new.astype(old.dtype))


def _of_polars(column: MendedField) -> "polars.Series":
    import polars

    old, values = cast("polars.Series", column.field.series.to_native()), column.typed(slice(None))
    if levels := column.reading["levels"]:
        new = polars.Series(old.name, values.tolist())
        is_listed = not column.field.declared or {*levels} - {""} <= {*column.field.declared}
        return new.cast(old.dtype) if column.field.is_categorical and is_listed else new
    new = polars.Series(old.name, values)
    if old.dtype == polars.Time:
        new = new.dt.total_nanoseconds()
    return (
        new.cast(old.dtype).zip_with(polars.Series(column.is_mended), old)
        if old.dtype.is_temporal()
        else new
    )
