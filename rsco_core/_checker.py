"""Checks contracts against each other. It knows no component by name."""

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import cast

import attrs

from rsco_core._abilities import TabularProblem
from rsco_core._assumptions import PAPER_CONSTANTS, SIZES, Constant, implied, with_defaults
from rsco_core._contract import Requirement
from rsco_core._errors import suggestion
from rsco_core._part import Part, in_words
from rsco_core._problem import Problem
from rsco_core._types import SLOTS, Facts

# Every problem offers one of these, whether or not it says so.
_TARGETS = {"labels", "residuals"}


@attrs.frozen
class Unmet:
    text: str
    essential: bool = True


def provided(parts: Sequence[Part]) -> set[str]:
    return {provision.name for part in parts for provision in part.component.contract.provides}


def known_names(stated: Mapping[str, Constant], parts: Sequence[Part]) -> frozenset[str]:
    """The facts, and the optional slots that are filled."""
    slots = {part.slot for part in parts} & {"penalty", "preconditioner", "smoother"}
    return frozenset({*SIZES, *with_defaults(stated), *implied(stated), *provided(parts), *slots})


def _needs(parts: Sequence[Part]) -> Iterator[tuple[Part, Requirement]]:
    """A component may repeat the needs of those inside it. They are then told of those alone."""
    inner: list[Requirement] = []
    for part in parts:
        needs = part.component.contract.requires
        is_inner = part.slot not in SLOTS
        yield from ((part, need) for need in needs if is_inner or need not in inner)
        inner = [*inner, *needs] if is_inner else []


def _is_offered(need: Requirement, problem: Problem) -> bool:
    offers, wanted = problem.offers, {need.name, *need.alternatives}
    if wanted & _TARGETS and offers.isdisjoint(_TARGETS):
        has_labels = "features" in offers and cast(TabularProblem, problem).labels is not None
        offers = {*offers, "labels" if has_labels else "residuals"}
    return not offers.isdisjoint(wanted)


def _unmet(part: Part, need: Requirement, found: str = "") -> Unmet:
    mend = need.mend or f"state it with .assume({need.name}=...)"
    if need.name == "feedback" and not need.mend:
        mend = "choose a method that provides it"
    elif found and not need.mend:
        mend = f"choose another {in_words(part.slot)}"
    return Unmet(f"{part} needs {need}{found}. {mend[0].upper()}{mend[1:]}.", need.essential)


def _out_of_range(part: Part, need: Requirement, value: float) -> Iterator[Unmet]:
    if value >= need.below:
        yield _unmet(part, need, f", but {need.name} is {value:g}")


def at_build(stated: Mapping[str, Constant], parts: Sequence[Part]) -> Iterator[Unmet]:
    """All that can be told without a problem."""
    for part, need in _needs(parts):
        if need.of_problem:
            continue
        known = known_names(stated, [other for other in parts if other is not part])
        value = stated.get(need.name)
        if known.isdisjoint([need.name, *need.alternatives]):
            yield _unmet(part, need)
        elif isinstance(value, float):
            yield from _out_of_range(part, need, value)

    for part in parts:
        if (state := part.run_state) and not callable(getattr(part.component, state[1], None)):
            yield Unmet(f"{part} declares {state[0]}, but has no method {state[1]}().")

    by_slot = {part.slot: part for part in parts}
    if {"penalty", "preconditioner"} <= by_slot.keys() and "carries_penalty" not in provided(parts):
        yield Unmet(
            f"{by_slot['preconditioner']} cannot carry {by_slot['penalty']} into its variables. "
            "Leave one out; a lasso is usually meant for standardized columns."
        )

    wanted = {name for _, need in _needs(parts) for name in (need.name, *need.alternatives)}
    vocabulary = {*PAPER_CONSTANTS, *wanted}
    for name in sorted(stated.keys() - vocabulary - {"iterations"}):
        yield Unmet(
            f"No chosen component uses the assumption {name!r}.{suggestion(name, vocabulary)} "
            "Correct it or leave it out."
        )


def at_solve(
    stated: Mapping[str, Constant], parts: Sequence[Part], problem: Problem
) -> Iterator[Unmet]:
    """All that depends on the problem, but not on its data."""
    offers: Set[str] = problem.offers
    title = type(problem).__name__
    sizes = {"n_samples": problem.n_samples, "dim": problem.dim}
    for part, need in _needs(parts):
        if need.of_problem and not _is_offered(need, problem):
            yield _unmet(part, need, f", and this {title} does not")
        elif need.name in sizes:
            yield from _out_of_range(part, need, sizes[need.name])

    for name, value in with_defaults(stated).items():
        users = [str(part) for part, need in _needs(parts) if need.name == name]
        if value == "estimate" and name not in offers and (users or name in stated):
            wanted = f", which {' and '.join(users)} would use" if users else ""
            others = ", ".join(sorted(offers & set(PAPER_CONSTANTS)))
            instead = f", or assume what the problem can estimate ({others})" if others else ""
            yield Unmet(
                f"This {title} cannot estimate {name}{wanted}. Give {name} as a number "
                f"if it holds{instead}."
            )


def of_derived_numbers(parts: Sequence[Part], facts: Facts) -> Iterator[Unmet]:
    """Ranges of numbers that had to be estimated or derived first."""
    for part, need in _needs(parts):
        if need.below < float("inf") and need.name in facts:
            yield from _out_of_range(part, need, facts[need.name])
