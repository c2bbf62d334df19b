"""Assumptions as data: what a component requires, and what it provides."""

import math
from collections.abc import Callable, Iterable
from typing import Never

import attrs

from rsco_core._types import Facts


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


@attrs.frozen
class Requirement:
    """A fact that a component needs.

    Args:
        name: The fact, such as `"smoothness"`. Any name will do; users state it in `assume`.
        mend: What to do when it is missing, as an order. The default is to assume it.
        alternatives: Other facts that would serve as well.
        below: The fact's value must be less than this.
        essential: If false, the run goes ahead without it, and no theorem covers the result.
        of_problem: If true, `name` is something the problem must list in its `offers`.
    """

    name: str
    mend: str = ""
    alternatives: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)
    below: float = attrs.field(default=math.inf, kw_only=True)
    essential: bool = attrs.field(default=True, kw_only=True)
    of_problem: bool = attrs.field(default=False, kw_only=True)

    def __str__(self) -> str:
        text = " or ".join([self.name, *self.alternatives])
        if self.below < math.inf:
            text += f" in [0, {self.below:.4g})"
        return f"a problem that offers {text}" if self.of_problem else text


@attrs.frozen
class Provision:
    """A fact that a component provides or changes.

    Args:
        name: The fact.
        rule: A method `(self, facts) -> float` of the component, called once, when the number is
            first read. If it reads `name` itself, it sees the value before the change. Without a
            rule the fact is a plain property, and its value is 1.
        meaning: A formula or phrase for `explain()`.
    """

    name: str
    # Never lets a method of any class stand here, without Any.
    rule: Callable[[Never, Facts], float] | None = None
    meaning: str = attrs.field(default="", kw_only=True)


def _requirements(items: Iterable[Requirement]) -> tuple[Requirement, ...]:
    return tuple(items)


def _provisions(items: Iterable[Provision]) -> tuple[Provision, ...]:
    return tuple(items)


@attrs.frozen
class Contract:
    """All that a component requires and provides."""

    requires: tuple[Requirement, ...] = attrs.field(
        default=(),
        converter=_requirements,
        validator=attrs.validators.deep_iterable(attrs.validators.instance_of(Requirement)),
    )
    provides: tuple[Provision, ...] = attrs.field(
        default=(),
        converter=_provisions,
        validator=attrs.validators.deep_iterable(attrs.validators.instance_of(Provision)),
    )
