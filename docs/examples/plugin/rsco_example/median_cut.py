"""An outlier model: the reweighting step that usually follows least trimmed squares."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    CellFlags,
    CellModel,
    Contract,
    Problem,
    Requirement,
    Sample,
    Screened,
    Start,
    TabularProblem,
)


@attrs.frozen
class MedianCut:
    """Drops each row whose error at the start is over `factor` times the median error."""

    factor: float = attrs.field(default=4.5, validator=attrs.validators.ge(1))

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement("features", of_problem=True),
            Requirement("residuals", "it is for a regression", of_problem=True),
        ]
    )

    def fit(self, sample: Sample, cells: CellModel, start: Start, /) -> Screened:
        errors = _errors(sample.problem, start.fit.w)
        order = np.argsort(errors)
        median = errors[order[np.searchsorted(np.cumsum(sample.counts[order]), sample.total / 2)]]
        # The errors of an exact fit are mere rounding.
        cut = max(self.factor * float(median), float(np.sqrt(sample.tolerance)))
        rule = _Cut(cells.rule, start.fit.w, cut)
        findings = {"median_cut.start": start.fit.w, "median_cut.cut": np.array(cut)}
        return Screened(rule(sample.problem), rule, findings)

    def reasons(
        self,
        findings: Mapping[str, Array],
        block: TabularProblem,
        w: Array,
        names: Sequence[str],
        /,
    ) -> Iterator[tuple[int, str]]:
        ratios = _errors(block, findings["median_cut.start"]) / findings["median_cut.cut"]
        for row in np.flatnonzero(ratios > 1).tolist():
            yield row, f"its error is {ratios[row]:.3g} times the cut"


@attrs.frozen(eq=False)
class _Cut:
    """A class of the module and no closure, so that it can be sent to workers."""

    flags: Callable[[Problem], CellFlags]
    w: Array
    cut: float

    def __call__(self, block: Problem) -> Array:
        flags = self.flags(block)
        is_bad = flags.excluded | flags.outlying_rows | (_errors(block, self.w) > self.cut)
        return np.where(is_bad, 0.0, 1.0)


def _errors(problem: Problem, w: Array) -> Array:
    table = cast(TabularProblem, problem)  # The contract has made sure of it.
    return np.asarray(np.sqrt(table.row_losses(table.predictions(w)).clip(0)))
