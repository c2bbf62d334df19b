"""Fills the slots that the user left empty, and checks the whole."""

import itertools
from collections.abc import Iterator, Mapping
from typing import cast, get_args

from rsco_core import _checker
from rsco_core._assumptions import Constant
from rsco_core._components import Component, Composite
from rsco_core._errors import AssumptionError, PluginError
from rsco_core._method import Method
from rsco_core._part import Part
from rsco_core._registry import installed
from rsco_core._types import SLOTS, PartKind, Slot

_DEFAULT_METHOD = "projected-gradient"


def assembled(stated: Mapping[str, Constant], chosen: Mapping[Slot, Part]) -> tuple[Part, ...]:
    method = chosen.get("method") or _default("method", _DEFAULT_METHOD, "the default")
    inner = {slot: [*_inside(part)] for slot, part in chosen.items()}
    known = _checker.known_names(stated, [*chosen.values(), *itertools.chain(*inner.values())])
    defaults = cast(Method, method.component).defaults(known)
    filled = {**chosen, "method": method}
    for default in defaults:
        if default.slot not in filled and default.component is not None:
            filled[default.slot] = _default(default.slot, default.component, default.reason)

    used = {"method", *(default.slot for default in defaults)}
    inner |= {slot: [*_inside(part)] for slot, part in filled.items() if slot not in chosen}
    # Each comes after those inside it, so that it sees what they provide.
    slots = [slot for slot in SLOTS if slot in filled and slot in used]
    parts = tuple(part for slot in slots for part in (*inner[slot], filled[slot]))
    unmet = [need.text for need in _checker.at_build(stated, parts) if need.essential]
    unmet += [
        f"{method} has no use for {part}. Leave out .{slot}(...)."
        for slot, part in filled.items()
        if slot not in used
    ]
    if unmet:
        raise AssumptionError(*unmet)
    return parts


def _inside(owner: Part) -> Iterator[Part]:
    # A method that wraps another may copy its contract, and still list nothing.
    if "lists_parts" not in _checker.provided([owner]) or not hasattr(owner.component, "parts"):
        return
    for kind, component in cast(Composite, owner.component).parts():
        if kind not in get_args(PartKind):
            raise PluginError(
                f"The {owner} lists a part of the kind {kind!r}. The kinds are "
                f"{', '.join(get_args(PartKind))}."
            )
        part = installed().part(kind, component, {}, f"a part of {owner}")
        yield from (*_inside(part), part)


def _default(slot: Slot, choice: Component | str, reason: str) -> Part:
    return installed().part(slot, choice, {}, reason)
