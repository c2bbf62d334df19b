"""Rows that come from sources, and how a method that knows only samples is run on them."""

from collections.abc import Iterator, Sequence
from typing import Protocol, cast, runtime_checkable

import attrs
import numpy as np

from rsco_core._checker import provided
from rsco_core._errors import DataWarning
from rsco_core._method import Outcome
from rsco_core._part import Part
from rsco_core._problem import Problem
from rsco_core._result import Guarantee
from rsco_core._types import Array

_Numbers = np.ndarray[tuple[int, ...], np.dtype[np.intp]]
_KEY = "group_weights"


@runtime_checkable
class GroupedProblem(Problem, Protocol):
    """Offers `"groups"`: each row comes from a source, and an adversary may own whole sources.

    A method is given the `pooled` problem, unless it provides `"judges_groups"` and the problem is
    a table. Either way `Result.findings["group_weights"]` has the trust in each source. A table
    offers `"subset"` too.
    """

    @property
    def groups(self) -> _Numbers:
        """Each row's source, as a place in `group_names`. A subset keeps the numbers."""

    @property
    def group_names(self) -> Sequence[object]:
        """The labels of the sources, sorted."""

    def pooled(self) -> Problem:
        """A sample for each source: its rows' mean loss, weighted by their total weight."""

    def without_groups(self, numbers: _Numbers, /) -> "GroupedProblem":
        """The same rows, of which those of these sources have no weight."""


def as_samples(problem: Problem, parts: Sequence[Part]) -> Problem:
    """The problem that the method runs on."""
    is_judged = "features" in problem.offers and "judges_groups" in provided(parts)
    if is_judged or "groups" not in problem.offers:
        return problem
    return cast(GroupedProblem, problem).pooled()


def with_groups(outcome: Outcome, problem: Problem, samples: Problem, w: Array) -> Outcome:
    """With the trust in each row and in each source, of which a method may give only one."""
    if "groups" not in problem.offers or (samples is problem and _KEY in outcome.findings):
        return outcome
    grouped, weights = cast(GroupedProblem, problem), problem.gradients(w).sample_weight
    trust = outcome.weights() if callable(outcome.weights) else outcome.weights
    if samples is problem:
        count = len(grouped.group_names)
        kept, totals = (np.bincount(grouped.groups, weights * t, count) for t in (trust, 1))
        of_groups: Array = np.asarray(kept / np.where(totals > 0, totals, 1))
    else:
        of_groups, trust = trust, trust[grouped.groups] * np.sign(weights)
    return attrs.evolve(outcome, weights=trust, findings={**outcome.findings, _KEY: of_groups})


def too_few(weights: Array, epsilon: float) -> Iterator[DataWarning]:
    """Of the sources with these weights."""
    if 0 < epsilon < (least := weights[weights > 0].min() / weights.sum()) - 1e-9:
        yield DataWarning(
            f"The groups are too few: the smallest has {least:.0%} of the weight, so "
            f"epsilon={epsilon:g} allows none to be bad, and a bad row counts in its source's "
            "mean. Raise epsilon, or leave out the groups."
        )


def of_sources(found: Guarantee, weights: Array) -> Guarantee:
    if not found.statement:
        return found
    count = np.count_nonzero(weights)
    return attrs.evolve(
        found,
        statement=f"{found.statement} A sample is the mean loss of one source, so n = {count}, the "
        "number of sources; σ is that of their mean gradients, and ε a share of their weight.",
    )
