"""The rows that a fit distrusts, each with the reason in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.intake import row_labels
from rsco_plugins._data.rows import dense
from rsco_plugins._frames.per_row import Labels
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise, means
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Indices

if TYPE_CHECKING:
    import pandas

Frame: TypeAlias = "pandas.DataFrame"

# The law of residuals never condemns a row within so many noise levels; the tournament may.
_USUAL = 2.0
_CELLS_NAMED, _PAGE, _FINGERS = 3, 1000, 16


@np.errstate(all="ignore")
def fingerprint(problem: LinearProblem) -> Array:
    """The sizes of a few rows, by which to tell another X from the fitted one."""
    rows = np.linspace(0, problem.n_samples - 1, _FINGERS).astype(np.intp)
    return np.asarray(np.abs(dense(problem.subset(rows).cells())).sum(axis=1))


@attrs.frozen(eq=False)
class Reporter:
    """`findings` are the method's; one that has none gives no account of the cells."""

    fitted: Fitted
    findings: Mapping[str, Array]
    names: Sequence[str]
    target: str

    def of_targets(self, X: object, rows: Indices, noise: Noise | None) -> Frame:
        fitted = self.fitted
        y, expected = fitted.y[rows], means(fitted.problem.loss, fitted.z[rows])

        def reason(value: float, mean: float, size: float) -> str:
            distance = f"{size:.3g} noise levels " * bool(np.isfinite(size))
            side = "above" if value > mean else "below"
            text = f"{self.target} is {value:.6g}, {distance}{side} the expected {mean:.4g}"
            is_grouped = size < _USUAL or not self.findings
            return f"{text}; with rows like it, it would turn the fit" if is_grouped else text

        sizes = np.abs(noise.pearson(fitted)[rows]) if noise else y * np.nan
        of_target = map(reason, y, expected, sizes)
        reasons = (cells or own for cells, own in zip(self._of_cells(rows), of_target, strict=True))
        return self._frame(
            X, rows, np.abs(y - expected) if noise is None else sizes, y, expected, [*reasons]
        )

    def of_labels(self, X: object, rows: Indices, classes: Labels) -> Frame:
        fitted, written = self.fitted, self.fitted.problem.labels
        assert written is not None
        z = fitted.z[rows]
        observed = classes[written[rows]]
        expected = classes[z.argmax(axis=1) if z.ndim > 1 else (z > 0).astype(int)]

        def reason(trust: float, label: object, likeliest: object, cells: str) -> str:
            text = f"{self.target} is {label!r}"
            if label != likeliest:
                text += f", but rows like it are {likeliest!r}"
            # Only the law of labels leaves a row some trust.
            if trust and self.findings:
                return f"{text}; the label is probably wrong"
            return cells or f"{text}; it is one of a group that would turn the fit"

        columns = fitted.trust[rows], observed.tolist(), expected.tolist(), self._of_cells(rows)
        sizes = fitted.problem.row_losses(fitted.z)[rows]
        return self._frame(X, rows, sizes, observed, expected, [*map(reason, *columns)])

    def _frame(self, X: object, rows: Indices, sizes: Array, *columns: object) -> Frame:
        _checks.require_extra("report", "pandas", package="pandas", extra="pandas")
        import pandas

        trust = self.fitted.trust[rows]
        named = zip(("trust", "observed", "expected", "reason"), (trust, *columns), strict=True)
        frame = pandas.DataFrame(dict(named), index=row_labels(X, rows)).astype({"reason": str})
        return frame.iloc[np.lexsort([-sizes, trust])]

    def _of_cells(self, rows: Indices) -> Iterator[str]:
        """What is improbable in each row apart from its target; or nothing."""
        if not self.findings:
            yield from [""] * len(rows)
            return
        for at in (rows[first : first + _PAGE] for first in range(0, len(rows), _PAGE)):
            page = self.fitted.problem.subset(at)
            offsets = page.predictions(np.zeros(page.dim)).reshape(len(at), -1)[:, 0]
            low, high = self.findings["offsets"]
            for cells, offset in zip(dense(page.cells()), offsets, strict=True):
                faults = [*self._faults(cells)]
                faults += [f"the offset is {offset:.4g}, far from the others"] * (
                    not low <= offset <= high
                )
                more = len(faults) - _CELLS_NAMED
                yield "; ".join([*faults[:_CELLS_NAMED], *[f"and {more} more"] * (more > 0)])

    def _faults(self, cells: Array) -> Iterator[str]:
        found, pairs = self.findings, np.sort(self.findings["pairs"], axis=0)
        is_third = (found["strays"] > 0) & (cells != pairs).all(axis=0)
        is_stray = is_third & (found["strays"] @ is_third >= 1)
        for column in np.flatnonzero(is_stray | (cells < found["low"]) | (cells > found["high"])):
            text, value = f"{self.names[int(column)]} is {cells[column]:.6g}", cells[column]
            if is_stray[column]:
                yield f"{text}, where other rows have {pairs[0, column]:g} or {pairs[1, column]:g}"
            else:
                side = "below" if value < found["low"][column] else "above"
                yield f"{text}, far {side} the others"
