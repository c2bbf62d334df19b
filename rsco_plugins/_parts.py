"""The components inside a component."""

from collections.abc import Iterator
from typing import cast

from rsco_core import Component, Composite, PartKind


def all_parts(owner: Component) -> Iterator[tuple[PartKind, Component]]:
    """With their kinds, and those of its parts too."""
    is_declared = any(fact.name == "lists_parts" for fact in owner.contract.provides)
    if is_declared and hasattr(owner, "parts"):
        for kind, part in cast(Composite, owner).parts():
            yield kind, part
            yield from all_parts(part)
