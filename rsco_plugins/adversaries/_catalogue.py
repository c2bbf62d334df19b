"""Which families of attack apply to a table, alone and in pairs."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rsco_plugins.adversaries._families import (
    bias,
    cells,
    cluster,
    collinearity,
    copies,
    decoys,
    faint_level,
    flips,
    heavy_tails,
    ladder,
    level_takeover,
    nudge,
    pursuit,
    rival,
)
from rsco_plugins.adversaries._scene import Move, Replacement, Scene

Family: TypeAlias = Callable[[Move], Replacement]


def mixture(move: Move) -> Replacement:
    """Two attacks at once."""
    return _both(move, move.knobs.choice("second", *_simple(move.scene)))


def decoyed(move: Move) -> Replacement:
    """An attack behind absurd rows, which use up the attention of a defence."""
    return _both(move, "decoys")


def _both(move: Move, second: str) -> Replacement:
    simple = _simple(move.scene)
    names = {"first": move.knobs.choice("first", *simple), "second": second}
    share = round(move.count * move.knobs.between("share of the second", 0, 0.95))
    parts, free = [], move.free
    for (part, name), count in zip(names.items(), (move.count - share, share), strict=True):
        if count:
            knobs = move.knobs.part(f"{part}'s")
            parts.append(simple[name](attrs.evolve(move, knobs=knobs, count=count, free=free)))
            free = np.setdiff1d(free, parts[-1].rows)
    return Replacement(*map(np.concatenate, zip(*map(attrs.astuple, parts), strict=True)))


def _simple(scene: Scene) -> dict[str, Family]:
    found = [cluster, rival, nudge, heavy_tails, ladder, cells, collinearity, copies, decoys]
    found += [flips] * bool(scene.classes) + [faint_level, level_takeover] * bool(scene.levels)
    return _named(*found, *[bias] * (scene.groups is not None))


def families(scene: Scene) -> dict[str, Family]:
    """Those that apply to a table. Pursuit is last, since it follows the others."""
    return _simple(scene) | _named(mixture, decoyed, pursuit)


def _named(*found: Family) -> dict[str, Family]:
    return {family.__name__.replace("_", "-"): family for family in found}
