"""A solver's choices, in words."""

from collections.abc import Iterator, Mapping, Sequence

from rsco_core._assumptions import Constant, implied, with_defaults
from rsco_core._part import Part
from rsco_core._result import Guarantee
from rsco_core._types import SLOTS


def _assumptions(stated: Mapping[str, Constant], parts: Sequence[Part]) -> Iterator[str]:
    needs = [need for part in parts for need in part.component.contract.requires]
    used = {name for need in needs for name in (need.name, *need.alternatives)}
    used |= {
        "iterations",
        "failure_probability",
        *(v for k, v in implied(stated).items() if k in used),
    }
    for name, value in with_defaults(stated).items():
        shown = "estimated from the data when needed" if value == "estimate" else f"{value:g}"
        note = "" if name in used else " (no component needs it)"
        yield f"  {name}: {shown}{note if name in stated else ' (not stated)'}"
    for name, source in implied(stated).items():
        yield f"  {name}: equal to {source}, which implies it"


def _components(stated: Mapping[str, Constant], parts: Sequence[Part]) -> Iterator[str]:
    for part in [parts[-1], *parts[:-1]]:
        yield f"  {part}: {part.reason}"
        if part.slot in SLOTS or not repr(part.component).endswith("()"):
            yield f"      {part.component!r}"
        for provision in part.component.contract.provides:
            overruled = provision.name == "iterations" and "iterations" in stated
            if provision.meaning and not overruled:
                yield f"      {provision.name}: {provision.meaning}"


def explanation(stated: Mapping[str, Constant], parts: Sequence[Part], guarantee: Guarantee) -> str:
    return "\n".join(
        [
            "Assumptions",
            *_assumptions(stated, parts),
            "Components",
            *_components(stated, parts),
            "Guarantee",
            *(f"  {line}" for line in str(guarantee).splitlines()),
        ]
    )
