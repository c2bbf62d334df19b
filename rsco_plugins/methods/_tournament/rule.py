"""The rounds of a tournament, and the rule that decides it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.methods._tournament import hedges
from rsco_plugins.methods._tournament.columns import GROSS
from rsco_plugins.methods._tournament.groups import Groups
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.matches import margins, regrets, tolerance
from rsco_plugins.methods._tournament.rows import Reading, Rows

# Features this far out wreck the arithmetic, even if a fit can explain their rows.
_ABSURD = 1e6
# Shares of the tolerance: how far the core may trail, and the regret that counts as none.
_PLAUSIBLE, _NEGLIGIBLE = 0.6, 0.3


class Tournament:
    """Finds the `core`, which is safe, and the `full` reading, which drops only what stands apart.

    Attributes:
        rivals: Every fit that was proposed.
        steady: The one that loses its worst match by least.
    """

    def __init__(self, rows: Rows, challenge: Callable[[Reading], Iterable[Array]]) -> None:
        self.rows, self.groups, self._challenge = rows, Groups(rows), challenge
        # Trimming makes any classifier look better, so among labels a match says nothing.
        self._has_matches = not isinstance(rows, LabelledRows)
        self._margins: dict[Reading, list[float]] = {}
        self.core = self.steady = rows.read(rows.without(rows.everyone, rows.sizes))
        usable = rows.everyone * (rows.remoteness < _ABSURD)
        self.full = self.ordinary = rows.read(usable if self._allows(usable) else rows.everyone)
        self.rivals: list[Reading] = []
        self._enter(self.ordinary, self.core, step=True)
        if self._has_matches:
            self._enter(rows.read(rows.without(rows.everyone, rows.null_misfits(self.core))))

    def rounds(self) -> Iterator[Reading]:
        """The full reading after each round, until it survives one."""
        rows, inner = self.rows, self.core
        gross = rows.sizes > max(GROSS, rows.sizes[inner.trust > 0].max())
        target = rows.read(rows.everyone * ~gross, inner)
        while True:
            self._enter(*(rows.read(trust, target) for trust in self._challenge(target)), step=True)
            path = self._peeled(self.rivals)
            if self._has_matches:
                self.core = self._safest(path, target)
                path = self._peeled([self.core, *path[1:]], self.core)
            survived, self.full = path[-1] is self.full, path[-1]
            yield self.full
            if survived:
                return
            target = self.full

    def winner(self) -> Reading:
        if isinstance(self.rows, LabelledRows):
            return hedges.against_label_noise(self.rows, self.full, self.rivals)
        limit = tolerance(self.rows, self.steady, self.full)
        if self.margin(self.full) <= limit:
            return self.full
        limit = max(limit, self.margin(self.core))
        return hedges.toward_core(self.rows, self.full, self.core, self.rivals, limit)

    def margin(self, reading: Reading) -> float:
        """By how much it loses its worst match."""
        known = self._margins.setdefault(reading, [])
        if len(known) < len(self.rivals):
            known += margins(self.rows, reading, self.rivals[len(known) :]).tolist()
        return max(known)

    def _enter(self, *readings: Reading, step: bool = False) -> None:
        """With `step`, also the fit to all but the εn rows that each one explains worst."""
        rows = self.rows
        if step and self._has_matches:
            readings += tuple(
                rows.read(rows.without(rows.everyone, r.misfits), r) for r in readings
            )
        self.rivals = list(dict.fromkeys([*self.rivals, *readings]))

    def _allows(self, trust: Array) -> bool:
        rows = self.rows
        return rows.dropped(trust) <= math.ceil(rows.room) and rows.has_optimum(trust)

    def _peeled(self, rivals: Sequence[Reading], core: Reading | None = None) -> list[Reading]:
        """The ordinary reading, and then without one after another of the groups set apart."""
        path = [self.ordinary]
        while rest := self.groups.taken_from(path[-1], rivals, core):
            path.append(rest)
        self._enter(*path)
        return path

    def _safest(self, path: Sequence[Reading], target: Reading) -> Reading:
        """Of the plausible readings, each without the groups on the path, that of least regret."""
        rows = self.rows
        field = [r for r in self.rivals if r is self.ordinary or self._allows(r.trust)]
        field.sort(key=self.margin)
        self.steady = field[0]
        limit = tolerance(rows, self.steady, target)
        field = [r for r in field if self.margin(r) <= self.margin(field[0]) + _PLAUSIBLE * limit]
        cleared = [attrs.evolve(r, trust=self.groups.cleared(r, path)) for r in field]
        worst = regrets(rows, cleared, _NEGLIGIBLE * limit).max(axis=1)
        lost = [rows.counts @ (r.trust - c.trust) for r, c in zip(field, cleared, strict=True)]
        best = np.lexsort((lost, worst))[0]
        return rows.read(cleared[best].trust, field[best])
