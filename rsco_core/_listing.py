"""The installed components, as text."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from rsco_core._contract import Contract
from rsco_core._part import in_words
from rsco_core._registry import Entry, Registry
from rsco_core._types import SLOTS, PartKind


def _needs(entry: Entry) -> str:
    contract = getattr(entry.factory, "contract", None)
    if not isinstance(contract, Contract):
        if any(option.default is option.empty for option in entry.options.values()):
            return "what its options call for"
        try:
            contract = getattr(entry.create({}), "contract", Contract())
        except Exception as error:
            return f"unknown; it cannot be made: {error}"
    needs = [f"{need}{'' if need.essential else '*'}" for need in contract.requires]
    return ", ".join(needs) or "nothing"


def _lines(registry: Registry) -> Iterator[str]:
    uses = Counter((entry.slot, entry.name) for entry in registry.entries)
    for slot in (*reversed(SLOTS), "loss", *get_args(PartKind)):
        yield {"loss": "losses", "penalty": "penalties", "group_search": "group searches"}.get(
            slot, f"{in_words(slot)}s"
        )
        for entry in registry.entries:
            if entry.slot == slot:
                clash = " (name clash)" if uses[slot, entry.name] > 1 else ""
                yield f"  {entry.name:18} from {entry.origin}{clash}; needs {_needs(entry)}"
                if entry.options:
                    yield f"  {'':18} options: {', '.join(entry.options)}"
    yield "* Only the theorem needs it."
    yield from registry.failures


def listing(registry: Registry) -> str:
    return "\n".join(_lines(registry))
