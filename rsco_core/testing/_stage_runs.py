"""Runs a stage inside the registered `screening`, and checks what holds of every stage."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar, cast

import attrs
import numpy as np

from rsco_core._contract import Contract
from rsco_core._errors import AssumptionError, DataWarning
from rsco_core._mending import MendingScreen
from rsco_core._problem import Problem
from rsco_core._registry import registered
from rsco_core._result import Result
from rsco_core._sample import Candidate, Sample
from rsco_core._screening import (
    CellModel,
    Conclusion,
    Diagnostic,
    ExplainingStage,
    Screened,
)
from rsco_core._solver import Solver
from rsco_core._types import Array
from rsco_core.testing._classification import Classification
from rsco_core.testing._harness import STANDARD, Location, Subject
from rsco_core.testing._regression import Regression, SmallTable

_T = TypeVar("_T")
ROWS, DIM, BAD = 400, 3, 20
_OPTIONS = {
    "cell_screen": "cells",
    "group_search": "search",
    "outlier_model": "outliers",
    "diagnostic": "diagnostics",
}


@attrs.frozen(eq=False)
class StageRun:
    problem: SmallTable | Location
    result: Result
    cells: CellModel
    answer: Screened
    measured: Mapping[str, Array] | None


@attrs.frozen(eq=False)
class _Observer:
    """A diagnostic that notes what the stages handed on, and what the `checked` one measures."""

    checked: Diagnostic | None
    seen: list[tuple[Problem, CellModel, Screened, Mapping[str, Array] | None]] = attrs.field(
        factory=list
    )
    contract: Contract = attrs.field(factory=Contract)

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        measured = self.checked.measure(sample, cells, answer, fit) if self.checked else None
        self.seen.append((sample.problem, cells, answer, measured))
        return None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        return np.zeros(0)

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterable[DataWarning]:
        return ()


def _problems() -> list[SmallTable | Location]:
    """Their first rows are bad, and one of those has a far cell too."""
    rng, is_bad = np.random.default_rng(0), np.arange(ROWS) < BAD
    points = rng.standard_normal((ROWS, DIM))
    is_unsure = np.abs(points.sum(axis=1)) < 1.5
    points = points[np.argsort(is_unsure, kind="stable")]  # The labels to flip are sure ones.
    z, noise = points.sum(axis=1), rng.logistic(size=ROWS)
    points[0, 0] = 1000
    points.flags.writeable = False
    return [
        *(Regression(points, z + noise / 2 + 15 * is_bad, sparse) for sparse in (False, True)),
        Classification(points, np.where((4 * z + noise > 0) ^ is_bad, 1.0, -1.0)),
        Location(points + 30 * is_bad[:, None], ROWS, DIM),
    ]


def runs(subject: Subject) -> Iterator[StageRun]:
    stage, kind = subject.part.component, subject.part.slot
    subject.facts(DIM, ROWS)  # It names an assumption that the check was not given.
    wanted = {"epsilon"} | {
        n for need in stage.contract.requires for n in (need.name, *need.alternatives)
    }
    stated = {name: STANDARD[name] for name in wanted & {*STANDARD}} | {**subject.assumptions}
    observer = _Observer(cast(Diagnostic, stage) if kind == "diagnostic" else None)
    options: dict[str, object] = {_OPTIONS[kind]: stage}
    options["diagnostics"] = [observer, *[stage] * (kind == "diagnostic")]
    method = registered("method", "screening", **options)
    solver, refusals = Solver.builder().assume(**stated).method(method).build(), list[str]()
    for problem in (problems := _problems()):
        warnings = list[Warning]()
        try:
            result, again = (solver.solve(problem, warn=warnings.append) for _ in range(2))
        except AssumptionError as error:
            refusals += error.unmet[:1]
            continue
        except AttributeError as error:
            if isinstance(problem, Location):
                error.add_note('A stage that needs a table must require "features" of the problem.')
            raise
        same = np.array_equal(result.weights, again.weights) and result.guarantee == again.guarantee
        subject.expect(same, "gave two answers for the same seed.")
        subject.expect(
            [*map(str, shipped(subject, "warnings", warnings))] == [*map(str, warnings)],
            "has warnings that change when they are pickled.",
        )
        is_plain = all(each.dtype != object for each in result.findings.values())
        subject.expect(is_plain, "has findings that are no arrays of numbers.")
        if isinstance(stage, MendingScreen):
            problem = cast(SmallTable, observer.seen[-1][0])
        if isinstance(stage, ExplainingStage) and isinstance(problem, SmallTable):
            _check_reasons(subject, stage, problem, result)
        yield StageRun(problem, result, *observer.seen[-1][1:])
    subject.expect(len(refusals) < len(problems), f"suits no problem of the check: {refusals}")


def shipped(subject: Subject, what: str, value: _T) -> _T:
    """As it would come back from a worker."""
    try:
        return cast(_T, pickle.loads(pickle.dumps(value)))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise AssertionError(
            f"The {subject.part} has {what} that cannot be pickled: {error}. Use a class or a "
            "function of a module, with functools.partial."
        ) from None


def _check_reasons(
    subject: Subject, stage: ExplainingStage, table: SmallTable, result: Result
) -> None:
    names, block = [f"x{place}" for place in range(table.dim)], table.subset(np.arange(BAD))
    w = np.pad(result.w, (0, table.dim - DIM))  # A mended table may have more columns.
    for row, text in stage.reasons(result.findings, block, w, names):
        is_valid = row in range(BAD) and isinstance(text, str)
        subject.expect(is_valid, "must give each reason as a row's place in the block and a text.")
