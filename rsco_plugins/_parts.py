"""The components inside a component."""

from collections.abc import Iterator
from typing import cast

from rsco_core import Component, Composite, PartKind


def all_parts(owner: object) -> Iterator[tuple[PartKind, Component]]:
    """With their kinds, and those of its parts too."""
    if callable(getattr(owner, "parts", None)):
        for kind, part in cast(Composite, owner).parts():
            yield kind, part
            yield from all_parts(part)
