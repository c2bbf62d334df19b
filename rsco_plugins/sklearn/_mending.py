"""Reads X for a model that mends, and tells what was done to it."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from rsco_core import Array, Mended, MendingScreen, TabularProblem
from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask, is_frame
from rsco_plugins._data.rows import as_block, dense
from rsco_plugins._frames import formula as formulas
from rsco_plugins._frames.encoding import Encoding, mending_encoding, spans, with_blanks
from rsco_plugins._frames.fields import Field, fields
from rsco_plugins._frames.kinds import NUMBERS, find_reading, respelled
from rsco_plugins._reports import cells as frames
from rsco_plugins._reports.changes import ColumnChange
from rsco_plugins._reports.report import Frame
from rsco_plugins.data_warnings import MendedCellsWarning
from rsco_plugins.screening.mending._allowance import learnt_in
from rsco_plugins.screening.mending._run import checked_mending
from rsco_plugins.sklearn._reading import binary_columns, needs_a_frame, own_names, validated
from rsco_plugins.sklearn._settings import warn

# A sparse table is made dense, up to this width.
_WIDEST = 2000
# Fewer new rows may all have a bad cell in one column by chance.
_A_COLUMN = 10


def learn(
    model: BaseEstimator, X: object, formula: object, has_intercept: bool
) -> tuple[Array, Encoding]:
    """The table with its blanks, and how to make another. A formula is not yet applied."""
    if formula is None and not is_frame(X):
        return _of_array(model, X, reset=True), {}
    validate_data(model, X, reset=True, skip_check_array=True)
    if formula is None:
        readings = [*map(find_reading, columns := fields(X, own_names(model)))]
    else:
        columns = formulas.fields_named(X, [*(named := formulas.named_columns(formula, X))])
        readings = [*map(find_reading, columns, named.values())]
        for name, reading in zip(named, readings, strict=True):
            if reading["kind"] == "left out":
                raise ValueError(
                    f"The formula names the column {name!r}, which is {reading['note']}."
                )
            # Or a comparison with a level would miss it for its spelling.
            reading["levels"] = respelled(reading["levels"], formulas.quoted_texts(str(formula)))
    encoding = mending_encoding(columns, readings, has_intercept or formula is not None)
    return with_blanks(columns, encoding), encoding


def learn_formula(
    formula: object,
    X: object,
    has_intercept: bool,
    screen: MendingScreen,
    problem: TabularProblem,
    base: Encoding,
) -> tuple[Array, Encoding]:
    """The screen finds the bad cells of the `problem`, which has the formula's own columns.

    The terms are then blank where those are, so that each is predicted as a column of its own.
    """
    mended = checked_mending(screen, learnt := screen.learn(problem), dense(problem.cells()))
    given = formulas.fields_named(X, [*formulas.named_columns(formula, X)])
    columns = frames.mended_fields(given, base, mended)
    blanks = {column.field.name: column.is_mended for column in columns}
    table, names, stored = formulas.learn(
        formula, frames.for_a_formula(columns), has_intercept, False, blanks
    )
    encoding: Encoding = {"names": names, "indicators": binary_columns(table), "formula": stored}
    return dense(table), encoding | {"base": base, "learnt": {**learnt}}


@attrs.frozen(eq=False)
class CellReader:
    """Of a fitted model."""

    model: BaseEstimator
    screen: MendingScreen
    encoding: Encoding
    findings: Mapping[str, Array]

    def table(self, X: object) -> Array:
        """With its blanks, as the problem takes it."""
        cells = self._cells(X)
        if "formula" not in self.encoding:
            # The first rows nearly always show that no column is lost.
            if len(cells) >= _A_COLUMN and self._mend(cells[:_A_COLUMN]).is_mended.all(0).any():
                self._warn_of_lost_columns(X, cells, self._mend(cells))
            return cells
        self._warn_of_lost_columns(X, cells, mended := self._mend(cells))
        columns = self._fields(X, mended)
        blanks = {column.field.name: column.is_mended for column in columns}
        stored, names = self.encoding["formula"], self.encoding["names"]
        return dense(formulas.apply(stored, frames.for_a_formula(columns), names, blanks))

    def mended(self, X: object) -> Mended:
        """X's own cells, before any formula."""
        return self._mend(self._cells(X))

    def copy(self, X: object) -> object:
        mended = self.mended(X)
        return (
            frames.mended_copy(X, self._fields(X, mended)) if is_frame(X) else mended.cells.copy()
        )

    def report(self, X: object) -> Frame:
        _checks.require_extra("cell_report", "pandas", package="pandas", extra="pandas")
        mended = self.mended(X)
        if is_frame(X):
            return frames.cell_table(X, self._fields(X, mended), mended)
        return frames.array_cell_table(X, self._cells(X), mended)

    def changes(self, X: object, cells: Array, mended: Mended) -> dict[str | int, str]:
        """What was done to each column of the training table. The problem had these `cells`."""
        if "formula" in self.encoding:
            cells, mended = self._cells(X), self.mended(X)
        texts = {change.name: change.text for change in self._changes(X, cells, mended)}
        return {name: text for name, text in texts.items() if text}

    def _changes(self, X: object, cells: Array, mended: Mended) -> Iterator[ColumnChange]:
        if not is_frame(X):
            yield from map(ColumnChange, own_names(self.model), cells.T, mended.is_mended.T)
            return
        given, readings = self._given(X), self._base["readings"]
        for field, reading, span in zip(
            given, readings, spans(self._base, len(given)), strict=True
        ):
            # A column that is left out has no cells.
            at = (slice(None), span.start) if span.stop > span.start else (slice(0), 0)
            yield ColumnChange(field.name, cells[at], mended.is_mended[at], reading, field)

    def _warn_of_lost_columns(self, X: object, cells: Array, mended: Mended) -> None:
        changes = self._changes(X, cells, mended) if len(cells) >= _A_COLUMN else ()
        if lost := [change for change in changes if change.is_lost]:
            warn(MendedCellsWarning(changes={c.name: f"{c.text}, so none is left" for c in lost}))

    def _mend(self, cells: Array) -> Mended:
        learnt = self.encoding.get("learnt") or learnt_in(self.findings)
        return checked_mending(self.screen, learnt, cells)

    @property
    def _base(self) -> Encoding:
        """A model that was fitted to an array reads each column of a frame as numbers."""
        if "readings" in (base := self.encoding.get("base", self.encoding)):
            return base
        names = own_names(self.model)
        return {"names": names, "readings": [NUMBERS] * len(names)}

    def _given(self, X: object) -> list[Field]:
        if "formula" in self.encoding:
            return formulas.used_fields(self.encoding["formula"], X)
        return fields(X, own_names(self.model))

    def _fields(self, X: object, mended: Mended) -> list[frames.MendedField]:
        return frames.mended_fields(self._given(X), self._base, mended)

    def _cells(self, X: object) -> Array:
        if "formula" not in self.encoding:
            if not is_frame(X):
                if any(reading["kind"] != "number" for reading in self._base["readings"]):
                    raise needs_a_frame(X, "other columns than numbers")
                return _of_array(self.model, X, reset=False)
            validate_data(self.model, X, reset=False, skip_check_array=True)
        return with_blanks(self._given(X), self._base)


def _of_array(model: BaseEstimator, X: object, reset: bool) -> Array:
    if is_dask(X):
        raise ValueError('cells="mend" does not work on a Dask array. Pass X.compute().')
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    block = as_block(validated(model, X, reset))
    if not isinstance(block, np.ndarray) and block.shape[1] > _WIDEST:
        raise ValueError(
            f'cells="mend" makes a sparse X dense, and does not work on one of over {_WIDEST} '
            f"columns; got {block.shape[1]}."
        )
    return dense(block).astype(np.float64, copy=False)
