"""The rows that a fit distrusts, or all, each with the reason in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import attrs
import numpy as np

from rsco_core import Array, Component, ExplainingStage, Method, PartKind
from rsco_plugins import _checks
from rsco_plugins._data.intake import row_labels
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._inference.distances import residuals
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise, means
from rsco_plugins._parts import all_parts
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Indices, Labels, Mask
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.screening import AutoOutliers, ColumnRanges, LabelNoise, ResidualMixture
from rsco_plugins.screening._tables import slices
from rsco_plugins.screening.sources._judge import DOUBTFUL_ODDS

if TYPE_CHECKING:
    import pandas

Frame: TypeAlias = "pandas.DataFrame"
StageList: TypeAlias = Sequence[tuple[PartKind, Component]]

# A row within so many noise levels is plausible alone.
_USUAL = 2.0
_FAULTS_NAMED, _ROWS_AT_ONCE, _FINGERS = 3, 1000, 16


def stages_of(method: Method) -> StageList:
    """Those that decide a row's trust."""
    deciding = "cell_screen", "group_search", "outlier_model"
    return [(kind, part) for kind, part in all_parts(method) if kind in deciding]


@np.errstate(all="ignore")
def fingerprint(problem: LinearProblem) -> Array:
    """The sizes of a few rows, by which to tell another X from the fitted one."""
    rows = np.linspace(0, problem.n_samples - 1, _FINGERS).astype(np.intp)
    return np.asarray(np.abs(dense(problem.subset(rows).cells())).sum(axis=1))


@attrs.frozen(eq=False)
class Reporter:
    """A method without `findings` or stages tells nothing of why it dropped a row."""

    fitted: Fitted
    findings: Mapping[str, Array]
    stages: StageList
    names: Sequence[str]
    target: str

    @property
    def explainers(self) -> list[tuple[PartKind, ExplainingStage]]:
        """A method that lists no stages may still hand on the findings of the usual ones."""
        stages = self.stages or [("cell_screen", ColumnRanges())]
        return [(kind, stage) for kind, stage in stages if isinstance(stage, ExplainingStage)]

    @property
    def shows_groups(self) -> bool:
        """Only the built-in outlier models are known to leave a plausible row some trust."""
        built_in = AutoOutliers, LabelNoise, ResidualMixture
        models = (stage for kind, stage in self.stages if kind == "outlier_model")
        return bool(self.findings or self.stages) and all(isinstance(m, built_in) for m in models)

    def of_targets(self, X: object, rows: Indices, noise: Noise | None) -> Frame:
        fitted = self.fitted
        y, expected = fitted.y[rows], means(fitted.problem.loss, fitted.z[rows])

        def reason(value: float, mean: float, size: float, is_grouped: bool) -> str:
            distance = f"{size:.3g} noise levels " * bool(np.isfinite(size))
            side = "above" if value > mean else "below"
            text = f"{self.target} is {value:.6g}, {distance}{side} the expected {mean:.4g}"
            return f"{text}; with rows like it, it would turn the fit" if is_grouped else text

        sizes, trust = np.abs(residuals(fitted, noise)[rows]), fitted.trust[rows]
        of_stages = [*self._of_stages(rows, trust < 1)]
        is_plausible = (
            (sizes < _USUAL) & (trust < 1 / 2) & np.array([not text for text in of_stages], bool)
        )
        grouped = is_plausible & (self.shows_groups and self._would_turn(rows[is_plausible]))
        of_target = map(reason, y, expected, sizes, grouped)
        reasons = (theirs or own for theirs, own in zip(of_stages, of_target, strict=True))
        return self._frame(X, rows, sizes, y, expected, [*reasons])

    def of_labels(self, X: object, rows: Indices, classes: Labels) -> Frame:
        fitted, written = self.fitted, self.fitted.problem.labels
        assert written is not None
        z = fitted.z[rows]
        observed = classes[written[rows]]
        expected = classes[z.argmax(axis=1) if z.ndim > 1 else (z > 0).astype(int)]

        def reason(trust: float, label: object, likeliest: object, of_stages: str) -> str:
            text = f"{self.target} is {label!r}"
            if label != likeliest:
                text += f", but rows like it are {likeliest!r}"
            if of_stages or trust == 1 or not self.shows_groups:
                return of_stages or text
            if trust >= 1 / 2:
                return f"{text}; the label may be wrong"
            if trust:
                return f"{text}; the label is probably wrong"
            return f"{text}; it is one of a group that would turn the fit"

        # A row that went for its cells, or with a group, has no trust left.
        trust = fitted.trust[rows]
        columns = trust, observed.tolist(), expected.tolist(), self._of_stages(rows, trust == 0)
        sizes = fitted.problem.row_losses(fitted.z)[rows]
        return self._frame(X, rows, sizes, observed, expected, [*map(reason, *columns)])

    def _would_turn(self, rows: Indices) -> bool:
        """Whether the fit would move by more than a standard error if these rows came back."""
        if not len(rows):
            return False
        fitted, problem, trust = self.fitted, self.fitted.problem, self.fitted.trust.copy()
        trust[rows] = 1
        w = problem.fit(trust, fitted.domain or Unconstrained(), fitted.w.ravel()).w
        own, other = (
            fitted.weights[fitted.kept] @ problem.row_losses(z)[fitted.kept]
            for z in (fitted.z, problem.predictions(w))
        )
        return bool(other - own > own / fitted.count)

    def _frame(self, X: object, rows: Indices, sizes: Array, *columns: object) -> Frame:
        _checks.require_extra("report", "pandas", package="pandas", extra="pandas")
        import pandas

        trust = self.fitted.trust[rows]
        named = zip(("trust", "observed", "expected", "reason"), (trust, *columns), strict=True)
        frame = pandas.DataFrame(dict(named), index=row_labels(X, rows)).astype({"reason": str})
        return frame.iloc[np.lexsort([-sizes, trust])]

    def _of_sources(self, rows: Indices) -> list[list[str]]:
        """For each row, that its source is distrusted as a whole; or nothing."""
        problem, findings = self.fitted.problem, self.findings
        if "group_weights" not in findings:
            return [[] for _ in rows]
        is_whole = findings["group_weights"] < 1
        if "group_odds" in findings:  # Screening may have dropped its rows one by one.
            is_whole &= findings["group_odds"] > DOUBTFUL_ODDS
        return [
            [f"its source, {problem.group_names[at]}, is distrusted"] * bool(is_whole[at])
            for at in problem.groups[rows].tolist()
        ]

    def _of_stages(self, rows: Indices, with_cells: Mask) -> Iterator[str]:
        """For each row that lacks some trust, what the stages hold against it; or nothing."""
        fitted, faults = self.fitted, [list[str]() for _ in rows]
        doubted = np.flatnonzero(fitted.trust[rows] < 1)
        for place, of_source in zip(doubted, self._of_sources(rows[doubted]), strict=True):
            faults[place] += of_source
        findings = {**self.findings}
        if len(doubted):  # The range takes a pass over all rows.
            findings["trusted_range"] = _trusted_range(fitted)
        for at in (doubted[part] for part in slices(len(doubted), _ROWS_AT_ONCE)):
            block = fitted.problem.subset(rows[at])
            for kind, stage in self.explainers:
                for row, fault in stage.reasons(findings, block, fitted.w.ravel(), self.names):
                    if kind != "cell_screen" or with_cells[at[row]]:
                        faults[at[row]].append(fault)
        for own in faults:
            more = len(own) - _FAULTS_NAMED
            yield "; ".join([*own[:_FAULTS_NAMED], *[f"and {more} more"] * (more > 0)])


def _trusted_range(fitted: Fitted) -> Array:
    """Each column's least and largest cell in the rows with a trust of a half or more."""

    def ends(cells: Block, trust: Array) -> Array:
        if not (cells := cells[np.flatnonzero(trust >= 1 / 2)]).shape[0]:
            return np.zeros((0, cells.shape[1]))
        return np.vstack([dense(cast(Block, end(axis=0))) for end in (cells.min, cells.max)])

    found = fitted.design.rows.stack(ends, fitted.trust)
    return np.array([found.min(axis=0, initial=np.inf), found.max(axis=0, initial=-np.inf)])
