"""What a fitted estimator tells of its rows and cells, once it is given them again."""

import functools
from typing import Literal

import attrs
import numpy as np
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    Array,
)
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.intake import as_rows, is_dask
from rsco_plugins._data.rows import Rows
from rsco_plugins._frames.per_row import Columns, cluster_numbers, read_precisions
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._reports.report import Frame, Reporter, fingerprint
from rsco_plugins._reports.summarize import summarize
from rsco_plugins._reports.summary import Summary
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._tables import precisions
from rsco_plugins.sklearn._stored import StoredModel


class ReportingModel(StoredModel):
    def summary(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        clusters: object = None,
        level: float = 0.95,
        ranges: bool | None = None,
    ) -> Summary:
        """Standard errors, intervals, ranges that allow for kept poison, and the dropped rows.

        Args:
            X, y, sample_weight, offset, precision: As they were given to `fit`.
            clusters: A label for each row. Rows that share one may depend on each other.
            level: Of the intervals.
            ranges: Whether to compute the ranges, at four refits for each coefficient. By default
                they are computed unless the table is very large.
        """
        check_is_fitted(self)
        level = _checks.number("level", level, high=1, closed=False)
        ranges = ranges if ranges is None else _checks.flag("ranges", ranges)
        fitted = self._refound("summary", X, y, sample_weight, offset, precision)
        fitted = attrs.evolve(fitted, clusters=cluster_numbers(clusters, len(self.weights_)))
        names = [*self.coef_names_, *self._marks]
        return summarize(fitted, self._law(), X, names, self._class_names(), level, ranges)

    def report(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        rows: Literal["distrusted", "all"] = "distrusted",
    ) -> Frame:
        """The rows with less than full trust, the least trusted first, under X's index.

        Its columns are `trust`, the `observed` target, the `expected` one or the likeliest class,
        and the `reason`. Without an index, a row's label is its position.

        Args:
            X, y, sample_weight, offset, precision: As they were given to `fit`. The weights may be
                left out.
            rows: `"all"` ranks the trusted rows too, the furthest off first. A row without weight
                is never listed.
        """
        if not hasattr(self, "_findings"):
            raise self._not_stored("report")
        if not (isinstance(rows, str) and rows in ("distrusted", "all")):
            raise ValueError(f'rows must be "distrusted" or "all"; got {rows!r}.')
        fitted = self._refound("report", X, y, sample_weight, offset, precision)
        if not np.allclose(fingerprint(fitted.problem), self._fingerprint, rtol=1e-5, atol=0):
            raise ValueError("report needs the rows that the model was fitted on, but X differs.")
        at = np.setdiff1d(np.flatnonzero((self.weights_ < 1) | (rows == "all")), self._weightless)
        name = getattr(y, "name", None)
        target = name if isinstance(name, str) and name and not is_dask(y) else "y"
        with np.errstate(all="ignore"):  # Dropped rows may be as large as floats go.
            names = [*self.coef_names_, *self._marks]
            return self._reported(
                Reporter(fitted, self._findings, self._stages, names, target), X, at
            )

    def cell_report(self, X: object) -> Frame:
        """Each cell of X that a model with `cells="mend"` fills in, under X's own labels.

        Its columns are `row`, `column`, the `observed` value, the `mended` one, and the `reason`.
        """
        return self._cell_reader("cell_report").report(X)

    def mend(self, X: object) -> object:
        """A copy of X with those cells filled in, and with its text read as the model reads it.

        A blank level becomes the likeliest one. A column that is left out stays as it is.
        """
        return self._cell_reader("mend").copy(X)

    def _law(self) -> Noise | None:
        """Of the noise, if the model has one."""
        return None

    def _reported(self, reporter: Reporter, X: object, rows: Indices) -> Frame:
        raise NotImplementedError

    def _refound(self, caller: str, X: object, y: object, *per_row: object) -> Fitted:
        """The fit beside its training rows, which the user has given again."""
        table, (y, weights, _) = self._read(X), self._targets(y, per_row[0])
        columns = Columns(self._numeric_targets(y), weights, *per_row[1:])
        problem = self._problem(table, columns, self.loss_)
        advice = f"{caller} needs the rows that the model was fitted on, in their order"
        if problem.n_samples != len(self.weights_):
            raise ValueError(f"{advice}: {len(self.weights_)} rows, not {problem.n_samples}.")
        names = columns.differences(self._checksums) if self._checksums else []
        if caller == "report" and per_row[0] is None:
            names = [name for name in names if name != "sample_weight"]
        if names:
            raise ValueError(f"{advice}, but {names[0]} is not what fit was given.")
        if not self._screen:
            precision = read_precisions(self._precision(columns), problem.n_samples)
            return self._fitted(problem, as_rows(table), self.weights_, precision)

        def weighted(cells: Array, weights: Array) -> LinearProblem:
            return self._problem(cells, attrs.evolve(columns, sample_weight=weights), self.loss_)

        filled = (rows := self._mended(table)).problem(problem)
        fitted = self._fitted(filled, as_rows(filled.cells()), self.weights_, precisions(filled))
        others = functools.partial(rows.other_mendings, problem, self.weights_, weighted)
        return attrs.evolve(fitted, other_mendings=others)

    def _fitted(self, problem: LinearProblem, rows: Rows, trust: Array, precision: Array) -> Fitted:
        given = self._fit_parameters
        design = Design(rows, given["fit_intercept"])
        return Fitted(
            problem=problem,
            design=design,
            w=self._coefficients()[:, : design.width],
            trust=trust,
            precision=precision,
            domain=self._domain(rows.shape[1]),
            epsilon=given["epsilon"],
            alpha=given["alpha"],
            l1_ratio=given["l1_ratio"],
        )
