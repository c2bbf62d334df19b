"""What `model.summary` returns, and how it is shown."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._statistics import Indices

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("estimate", "std_error", "lower", "upper", "robust_lower", "robust_upper", "p_value")
_ROWS_SHOWN = 10


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Summary:
    """A fit's coefficients, how sure they are, and the rows that it dropped. It prints as a table.

    The seven arrays of coefficients have an entry for each of `names`, and with more than two
    classes a row for each. An entry is NaN where no interval is valid, and a note says why.

    Attributes:
        names: Of the columns, and last the intercept if one was fitted.
        classes: The labels as text if there are more than two, else empty.
        level: Of the intervals.
        epsilon: Of the model.
        estimate: The coefficients.
        std_error: Jackknife standard errors on the trusted rows: HC3, or with clusters CR3.
        lower, upper: Student's intervals, which hold if no poison was kept.
        robust_lower, robust_upper: Ranges that allow for poison that was kept.
        p_value: Against a coefficient of zero, by the test that matches the interval.
        covariance: Of the coefficients, one class after another. It is empty if they number over
            5,000, or if the summary was stored by an earlier release.
        dropped: The positions of the rows with a trust under a half, the furthest off first.
        dropped_labels: Their labels in the frame's index, or else their positions, as text.
        residuals: How far off each row is, in the noise levels of `report`: standard deviations of
            the trusted rows' residuals, which may fan out with the prediction. A family with a
            link has deviance residuals; a classifier's are not scaled.
        leverage: Each row's Mahalanobis distance from the trusted rows of X.
        spreads: The standard deviation of each of `names` on the trusted rows.
        notes: What a reader must know, a sentence each.
    """

    names: tuple[str, ...]
    classes: tuple[str, ...]
    level: float
    epsilon: float
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    robust_lower: Array
    robust_upper: Array
    dropped: Indices
    residuals: Array
    leverage: Array
    spreads: Array
    notes: tuple[str, ...]
    p_value: Array = attrs.Factory(lambda self: self.estimate * np.nan, takes_self=True)
    covariance: Array = attrs.Factory(lambda: np.zeros((0, 0)))
    dropped_labels: tuple[str, ...] = attrs.Factory(
        lambda self: tuple(map(str, self.dropped)), takes_self=True
    )

    def __setstate__(self, state: dict[str, object]) -> None:
        # What an earlier release lacked takes its default.
        self.__init__(**state)  # type: ignore[misc]

    def to_frame(self) -> "pandas.DataFrame":
        """The seven arrays of coefficients as the columns of a pandas data frame."""
        _checks.require_extra("Summary.to_frame", "pandas", package="pandas", extra="pandas")
        import pandas

        index = pandas.Index(self.names)
        if self.classes:
            index = pandas.MultiIndex.from_product([self.classes, self.names])
        return pandas.DataFrame({name: getattr(self, name).ravel() for name in _COLUMNS}, index)

    def __repr__(self) -> str:
        parts = [part if isinstance(part, str) else _as_text(part) for part in self._parts()]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        body = "\n".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else _as_html(part)
            for part in self._parts()
        )
        # Or a notebook would set the text between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _parts(self) -> list[str | list[list[str]]]:
        """Paragraphs and tables, in order."""
        labels = [f"{label}: {name}" for label in self.classes for name in self.names] or self.names
        values = np.column_stack([getattr(self, name).ravel() for name in _COLUMNS])
        parts: list[str | list[list[str]]] = [
            f"{len(self.residuals)} rows, {len(self.dropped)} dropped, epsilon = {self.epsilon:g}; "
            f"intervals and ranges at {100 * self.level:g}%",
            _table(["", *_COLUMNS], labels, values),
        ]
        if len(shown := self.dropped[:_ROWS_SHOWN]):
            values = np.column_stack([self.residuals[shown], self.leverage[shown]])
            heading = ["dropped row", "residual", "leverage"]
            parts += [_table(heading, self.dropped_labels[:_ROWS_SHOWN], values)]
        if len(self.dropped) > len(shown):
            parts += [f"{len(self.dropped) - len(shown)} more rows were dropped."]
        return [*parts, *self.notes]


def _table(heading: list[str], labels: Sequence[str], values: Array) -> list[list[str]]:
    cells = [["-" if np.isnan(value) else f"{value:.4g}" for value in row] for row in values]
    return [heading, *([label, *row] for label, row in zip(labels, cells, strict=True))]


def _as_text(table: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = [[label.ljust(first), *map(str.rjust, cells, widths)] for label, *cells in table]
    return "\n".join(map("  ".join, lines))


def _as_html(table: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        label, *rest = map(html.escape, cells)
        return f"<tr><th>{label}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in rest)}</tr>"

    body = "".join(row(cells, "td") for cells in table[1:])
    return f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
