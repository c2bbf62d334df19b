"""The checks for the stages of screening."""

import functools
from collections.abc import Callable
from typing import cast

import attrs
import numpy as np

from rsco_core._array_gradients import ArrayGradients
from rsco_core._mending import MendingScreen
from rsco_core._problem import Gradients, Problem
from rsco_core._screening import (
    CellFlags,
    CellScreen,
    Diagnostic,
    GroupSearch,
    OutlierModel,
)
from rsco_core._types import Array
from rsco_core.testing._harness import Location, Subject, examined
from rsco_core.testing._mending import check_mending
from rsco_core.testing._regression import SmallTable
from rsco_core.testing._stage_runs import BAD, DIM, ROWS, StageRun, runs, shipped

# Unequal, out of order, and one of them of bad rows alone.
_BLOCKS = np.split(np.arange(ROWS)[::-1], [ROWS // 3, ROWS - BAD // 2])


def check_cell_screen(screen: CellScreen, /, **assumptions: float) -> None:
    """Checks that its rule gives its flags, judges each row alone, and spares most real rows.

    Like the next three, it runs `screening` on each of these that the contract admits: a dense
    and a sparse regression, a classification, and a problem without features. In each, 5% of the
    rows are plainly bad. The answer must be seeded, and all that leaves the sample must pickle.

    A `MendingScreen` must also fill in blanks, each row on its own, and spare most other cells.
    """
    with examined("cell_screen", screen, assumptions) as subject:
        if isinstance(screen, MendingScreen):
            check_mending(subject, screen)
        for run in runs(subject):
            rule = shipped(subject, "a rule", run.cells.rule)
            marks = _by_row(subject, run, functools.partial(_marks_by, rule))
            same = np.array_equal(marks, _marks(run.cells.flags))
            subject.expect(same, "has a rule that does not give its flags on the sample.")
            subject.expect(marks[BAD:].any(axis=1).mean() < 0.1, "flags many Gaussian rows.")


def check_group_search(search: GroupSearch, /, **assumptions: float) -> None:
    """Checks that it keeps to its rounds, and its answer as `check_outlier_model` does."""
    with examined("group_search", search, assumptions) as subject:
        for run in runs(subject):
            *rounds, last = run.result.history
            subject.expect(len(rounds) < last.total, "reports more rounds than sample.rounds.")
            _check_trust(subject, run)


def check_outlier_model(model: OutlierModel, /, **assumptions: float) -> None:
    """Checks that it drops most bad rows and few real ones, and that its rule does the same.

    The rule must judge each row on its own.
    """
    with examined("outlier_model", model, assumptions) as subject:
        for run in runs(subject):
            _check_trust(subject, run)


def check_diagnostic(diagnostic: Diagnostic, /, **assumptions: float) -> None:
    """Checks that it measures plain arrays, and that its tallies are weighted sums."""
    with examined("diagnostic", diagnostic, assumptions) as subject:
        for run in runs(subject):
            if (measured := run.measured) is None:
                continue
            is_plain = all(isinstance(each, np.ndarray) for each in measured.values())
            subject.expect(is_plain, "must measure plain arrays, so that they can leave a worker.")
            w, trust, problem = run.result.w, run.result.weights, run.problem
            parts = [diagnostic.tally(measured, problem.subset(at), w, trust[at]) for at in _BLOCKS]
            whole = diagnostic.tally(measured, problem, w, trust)
            adds_up = {part.shape for part in parts} == {whole.shape}
            subject.expect(
                adds_up and np.allclose(sum(parts), whole),
                "has tallies that do not add up over blocks; each must be a sum over the rows.",
            )
            doubled = diagnostic.tally(measured, cast(Problem, _Doubled(problem)), w, trust)
            subject.expect(
                np.allclose(doubled, 2 * whole), "has tallies that ignore sample weights."
            )


@attrs.frozen(eq=False)
class _Doubled:
    """A problem in which each row has a sample weight of 2."""

    _problem: SmallTable | Location

    def __getattr__(self, name: str) -> object:
        return getattr(self._problem, name)

    @property
    def features(self) -> Gradients:
        return ArrayGradients(cast(SmallTable, self._problem).rows, np.full(ROWS, 2.0))

    def gradients(self, w: Array, /) -> Gradients:
        return ArrayGradients(self._problem.gradients(w).to_array(), np.full(ROWS, 2.0))


def _by_row(subject: Subject, run: StageRun, rule: Callable[[Problem], Array]) -> Array:
    """What the rule says of all rows, which must not depend on the others in their block."""
    with np.errstate(all="ignore"):
        whole = rule(run.problem)
        subject.expect(len(whole) == ROWS, "has a rule that does not answer for each row.")
        same = all(
            np.allclose(rule(run.problem.subset(at)), whole[at], atol=1e-6) for at in _BLOCKS
        )
    subject.expect(same, "has a rule whose answer for a row depends on the other rows of a block.")
    return whole


def _marks(flags: CellFlags) -> Array:
    """A row for each row: whether it is excluded, and 1 or 2 for each flagged cell."""
    marks = np.zeros((len(flags.excluded), 2 * DIM))  # A mended table may have more columns.
    for value, places in enumerate((flags.outlying, flags.invalid), start=1):
        marks[*places.T] += value
    return np.column_stack([flags.excluded, marks])


def _marks_by(rule: Callable[[Problem], CellFlags], block: Problem) -> Array:
    return _marks(rule(block))


def _check_trust(subject: Subject, run: StageRun) -> None:
    by_rule = _by_row(subject, run, shipped(subject, "a rule", run.answer.rule))
    for which, trust in {"trust": run.answer.trust, "rule": by_rule}.items():
        subject.expect(trust[:BAD].mean() < 0.5, f"has a {which} that keeps most plain errors.")
        subject.expect(
            1 - trust[BAD:].mean() < 1.2 * subject.facts(DIM)["epsilon"],
            f"has a {which} that drops more real rows than ε.",
        )
