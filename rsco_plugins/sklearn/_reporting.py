"""What a fitted estimator tells of its rows and cells, once it is given them again."""

import functools
from typing import Literal, cast

import attrs
import numpy as np
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    Array,
)
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.groups import Groups
from rsco_plugins._data.intake import as_rows, in_memory, is_dask
from rsco_plugins._data.rows import Rows
from rsco_plugins._frames.per_row import Columns, cluster_numbers, read_precisions
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._reports.report import Frame, Reporter, fingerprint
from rsco_plugins._reports.sources.ranking import group_report
from rsco_plugins._reports.summarize import summarize
from rsco_plugins._reports.summary import Summary
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._tables import precisions
from rsco_plugins.sklearn._stored import StoredModel


@attrs.frozen(eq=False)
class Given:
    """The arguments of a fit, as the user gave them."""

    X: object
    y: object
    sample_weight: object
    offset: object
    precision: object
    groups: object


class ReportingModel(StoredModel):
    def summary(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        groups: object = None,
        clusters: object = None,
        level: float = 0.95,
        ranges: bool | None = None,
    ) -> Summary:
        """Standard errors, intervals, ranges that allow for kept poison, and the dropped rows.

        Args:
            X, y, sample_weight, offset, precision, groups: As they were given to `fit`. The groups
                may be left out.
            clusters: A label for each row. Rows that share one may depend on each other. By default
                the groups of the fit, if it had two or more; False takes rows as independent.
            level: Of the intervals.
            ranges: Whether to compute the ranges, at four refits for each coefficient. By default
                they are computed unless the table is very large.
        """
        check_is_fitted(self)
        level = _checks.number("level", level, high=1, closed=False)
        ranges = ranges if ranges is None else _checks.flag("ranges", ranges)
        X = in_memory(X)
        fitted = self._refound("summary", Given(X, y, sample_weight, offset, precision, groups))
        numbers = None if clusters is False else cluster_numbers(clusters, len(self.weights_))
        if clusters is None and "groups" in fitted.problem.offers:
            sources = fitted.problem.groups
            numbers = sources if np.ptp(sources[fitted.kept]) else None
        fitted = attrs.evolve(fitted, clusters=numbers)
        return summarize(fitted, self._law(), X, self._names, self._class_names(), level, ranges)

    def report(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        groups: object = None,
        rows: Literal["distrusted", "all"] = "distrusted",
    ) -> Frame:
        """The rows with less than full trust, the least trusted first, under X's index.

        Its columns are `trust`, the `observed` target, the `expected` one or the likeliest class,
        and the `reason`. Without an index, a row's label is its position.

        Args:
            X, y, sample_weight, offset, precision, groups: As they were given to `fit`. The weights
                and the groups may be left out.
            rows: `"all"` ranks the trusted rows too, the furthest off first. A row without weight
                is never listed.
        """
        X = in_memory(X)
        given = Given(X, y, sample_weight, offset, precision, groups)
        return self._report(X, given, rows, target_name(y))

    def _report(self, labelled: object, given: Given, rows: str, target: str) -> Frame:
        """Under the index of `labelled`, if it has one."""
        if not hasattr(self, "_findings"):
            raise self._not_stored("report")
        if not (isinstance(rows, str) and rows in ("distrusted", "all")):
            raise ValueError(f'rows must be "distrusted" or "all"; got {rows!r}.')
        fitted = self._refound("report", given)
        self._check_cells("report", fitted)
        at = np.setdiff1d(np.flatnonzero((self.weights_ < 1) | (rows == "all")), self._weightless)
        with np.errstate(all="ignore"):  # Dropped rows may be as large as floats go.
            return self._reported(
                Reporter(fitted, self._findings, self._stages, self._names, target), labelled, at
            )

    def group_report(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        groups: object = None,
    ) -> Frame:
        """The sources of a fit with `groups`, the least trusted first, under their names.

        Its columns are the number of `rows` that have weight, the `trust`, and the `reason`.

        Args:
            X, y, sample_weight, offset, precision, groups: As they were given to `fit`. The groups
                may be left out.
        """
        self._groups("group_report")
        fitted = self._refound(
            "group_report", Given(X, y, sample_weight, offset, precision, groups)
        )
        self._check_cells("group_report", fitted)
        classes = np.asarray(getattr(self, "classes_", [])).tolist()
        return group_report(fitted, self._findings, self._names, target_name(y), classes)

    def cell_report(self, X: object) -> Frame:
        """Each cell of X that a model with `cells="mend"` fills in, under X's own labels.

        Its columns are `row`, `column`, the `observed` value, the `mended` one, and the `reason`.
        """
        self._refuse_several("cell_report")
        return self._cell_reader("cell_report").report(in_memory(X))

    def mend(self, X: object) -> object:
        """A copy of X with those cells filled in, and with its text read as the model reads it.

        A blank level becomes the likeliest one. A column that is left out stays as it is.
        """
        self._refuse_several("mend")
        return self._cell_reader("mend").copy(in_memory(X))

    @property
    def _names(self) -> list[str]:
        """Of the columns of the table as it was fitted."""
        return [*self.coef_names_, *self._marks]

    def _law(self) -> Noise | None:
        """Of the noise, if the model has one."""
        return None

    def _reported(self, reporter: Reporter, X: object, rows: Indices) -> Frame:
        raise NotImplementedError

    def _check_cells(self, caller: str, fitted: Fitted) -> None:
        if not np.allclose(fingerprint(fitted.problem), self._fingerprint, rtol=1e-5, atol=0):
            raise ValueError(
                f"{caller} needs the rows that the model was fitted on, but X differs."
            )

    def _refound(self, caller: str, given: Given) -> Fitted:
        """The fit beside its training rows, which the user has given again."""
        self._refuse_several(caller)
        X, y, sample_weight, offset, precision, groups = attrs.astuple(given, recurse=False)
        table, (y, weights, _) = self._read(X), self._targets(y, sample_weight)
        advice = f"{caller} needs the rows that the model was fitted on, in their order"
        _checks.known_chunks("X", table)
        if (length := cast(Array, table).shape[0]) != len(self.weights_):
            raise ValueError(f"{advice}: {len(self.weights_)} rows, not {length}.")
        sources = None if self._group_names is None else self._groups(caller)
        columns = Columns(self._numeric_targets(y), weights, offset, precision, sources)
        problem = self._problem(table, columns, self.loss_)
        names = columns.differences(self._checksums) if self._checksums else []
        if groups is not None and not Groups.of(groups, length).are(sources):
            names.append("groups")
        if caller == "report" and sample_weight is None:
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


def target_name(y: object, otherwise: str = "y") -> str:
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name and not is_dask(y) else otherwise
