"""Screening with a `MendingScreen`: mend, screen the mended rows, and fit what is trusted."""

from collections.abc import Iterator, Mapping
from typing import cast

import attrs
import numpy as np
import scipy

from rsco_core import (
    Array,
    Contract,
    DataWarning,
    DescribedProblem,
    DivisibleProblem,
    LinkedLoss,
    Mended,
    MendingScreen,
    Outcome,
    Plan,
    PluginError,
    ReviewingProblem,
    Step,
    TabularProblem,
)
from rsco_plugins._data.rows import dense
from rsco_plugins._learners.refit import refit
from rsco_plugins.data_warnings import MendedCellsWarning
from rsco_plugins.screening import _driver, _guards
from rsco_plugins.screening._tables import as_table
from rsco_plugins.screening.cells._filling import related_columns
from rsco_plugins.screening.mending._table import FreeMarks, MendedTable

# The allowance and the fit are matched so often, if a link makes each depend on the other.
_TURNS = 3
# The dropped rows have swayed the screen if they stretch the cells' variance so much.
_SWAYED = 1.5
_SHARES = "contamination", "contamination_upper"
_REMARK = "The bound holds for the mended table, before its precisions were matched to the answer."


def run(plan: Plan, screen: MendingScreen, stages: _driver.Stages, contract: Contract) -> Outcome:
    given = as_table(plan.problem)
    first = _Attempt(plan, screen, screen.learn(given), stages, contract)
    if not _has_swayed(first.table.mended, given.features.sample_weight, first.trust):
        return first.finished(plan, first.trust)
    trusted = as_table(cast(DivisibleProblem, given).subset(np.flatnonzero(first.trust >= 1 / 2)))
    quiet = attrs.evolve(plan, report=lambda step: None)
    second = _Attempt(quiet, screen, screen.learn(trusted), stages, contract, first.trust)
    # A dropped row's cells may be mended now, but that is no reason to trust it.
    trust = np.minimum(first.trust, second.trust)
    return second.finished(plan, trust if trust.any() else second.trust)


class _Attempt:
    """Screens the rows, as the screen mends them with what it has `learnt`.

    A row without trust `so_far` has no say in what is allowed for the mended cells.
    """

    def __init__(
        self,
        plan: Plan,
        screen: MendingScreen,
        learnt: Mapping[str, Array],
        stages: _driver.Stages,
        contract: Contract,
        so_far: Array | float = 1.0,
    ) -> None:
        self._learnt, given, epsilon = learnt, as_table(plan.problem), plan.facts["epsilon"]
        self.table = MendedTable(
            given, checked_mending(screen, learnt, dense(given.cells())), so_far
        )
        self._allowance = self.table.first_allowance(plan.projector, plan.start, epsilon)
        # The stages would take an offset that few rows have for a fault.
        self._problem = self.table.problem(self._allowance, with_offsets=False)
        self._layout = layout = self.table.layout(self._allowance.marked)
        self._domain = FreeMarks(plan.projector, layout) if layout.marks else plan.projector

        def report(step: Step) -> None:
            self._last = step
            if step.index < step.total:
                plan.report(attrs.evolve(step, w=layout.without(step.w)))

        start = layout.joined(plan.start)
        inner = attrs.evolve(plan, problem=self._problem, start=start, report=report)
        self._outcome = outcome = _driver.run(inner, stages, contract, self._domain)
        self.trust = outcome.weights() if callable(outcome.weights) else outcome.weights

    def finished(self, plan: Plan, trust: Array) -> Outcome:
        """With the allowance that suits the answer, and the answer that suits that."""
        table, problem, outcome, last = self.table, self._problem, self._outcome, self._last
        w, marked, layout = outcome.w, self._allowance.marked, self._layout
        allowance = table.allowance(problem, marked, w, trust)
        if table.mended.is_mended.any() or trust is not self.trust:
            for turn in range(_TURNS if isinstance(problem.loss, LinkedLoss) else 1):
                allowance = table.allowance(problem, marked, w, trust) if turn else allowance
                w = (fit := refit(problem := table.problem(allowance), trust, self._domain, w)).w
            last = attrs.evolve(last, gradient_norm=fit.gradient_norm, kept=fit.kept)
            shares = {name: max(outcome.constants[name], 1 - fit.kept) for name in _SHARES}
            outcome = attrs.evolve(
                outcome,
                converged=fit.converged,
                loss=None if fit.loss is problem.loss else fit.loss,
                remarks=(*outcome.remarks, _REMARK),
                constants={**outcome.constants, **(shares if trust is not self.trust else {})},
            )
        plan.report(attrs.evolve(last, w=layout.without(w)))

        review = [*_of_cells(problem, table.mended)]
        if isinstance(problem, ReviewingProblem):
            epsilon, project = plan.facts["epsilon"], self._domain.project
            review += problem.data_warnings(w, trust, epsilon, lambda u, _: project(u))
        findings = {**outcome.findings, **allowance.findings(self._learnt, layout.effects(w))}
        return attrs.evolve(
            outcome, w=layout.without(w), weights=trust, findings=findings, review=review
        )


def checked_mending(screen: MendingScreen, learnt: Mapping[str, Array], cells: Array) -> Mended:
    name = _guards.named(screen)
    if not (
        isinstance(learnt, Mapping) and all(isinstance(v, np.ndarray) for v in learnt.values())
    ):
        raise PluginError(f"The {name} must learn a mapping of plain arrays.")
    mended = _guards.of_kind(name, screen.mend(learnt, cells), Mended)
    if not np.shape(mended.cells) == np.shape(mended.is_mended) == cells.shape:
        raise PluginError(f"The {name} must return cells and is_mended of shape {cells.shape}.")
    if not np.isfinite(mended.cells).all():
        raise PluginError(f"The {name} left a cell that is not finite.")
    return mended


@np.errstate(all="ignore")
def _has_swayed(mended: Mended, weights: Array, trust: Array) -> bool:
    """Whether the dropped rows lie so far out, in some direction, as to have taught the screen."""
    kept, lost = weights * (trust >= 1 / 2), weights * (trust < 1 / 2)
    if not (lost.any() and kept.any()):
        return False
    cells = mended.cells[:, related_columns(mended.cells, mended.is_mended, weights)]
    cells = cells - np.average(cells[kept > 0], axis=0, weights=kept[kept > 0])
    sizes = np.sqrt(kept[kept > 0] @ cells[kept > 0] ** 2 / kept.sum())
    cells = (cells / np.where(sizes > 0, sizes, 1)).clip(-1e50, 1e50)
    # A few rows stand out by chance, and so each direction gets one more row.
    usual = cells.T * kept @ cells + kept[kept > 0].mean() * np.eye(len(sizes))
    return bool(1 + scipy.linalg.eigvalsh(cells.T * lost @ cells, usual).max(initial=0) > _SWAYED)


def _of_cells(table: TabularProblem, mended: Mended) -> Iterator[DataWarning]:
    names = (table.names if isinstance(table, DescribedProblem) else ()) or range(table.dim)
    sizes = mended.is_mended.sum(axis=0)
    if len(columns := np.flatnonzero(sizes).tolist()):
        yield MendedCellsWarning(changes={names[at]: f"{sizes[at]} mended" for at in columns})
