"""The rounds of a tournament, and the rule that decides it."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.methods._tournament import hedges
from rsco_plugins.methods._tournament.columns import ABSURD, GROSS
from rsco_plugins.methods._tournament.groups import Groups
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.matches import margins, regrets, tame, tolerance
from rsco_plugins.methods._tournament.rows import Reading, Rows

# A regret below this share of the tolerance counts as none.
_NEGLIGIBLE = 0.3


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
        usable = rows.everyone * (rows.remoteness < ABSURD)
        self.full = self.ordinary = rows.read(usable if rows.allows(usable) else rows.everyone)
        self.rivals: list[Reading] = []
        self._enter(self.ordinary, self.core, step=True)
        if self._has_matches:
            self._enter(rows.read(rows.without(rows.everyone, rows.null_misfits(self.core))))

    def rounds(self) -> Iterator[Reading]:
        """The full reading after each round, until it survives one."""
        rows, inner = self.rows, self.core
        gross = rows.sizes > max(GROSS, rows.sizes[inner.trust > 0].max())
        target = rows.read(rows.everyone * ~gross, inner)
        for index in itertools.count():
            proposed = [rows.read(trust, target) for trust in self._challenge(target)]
            if index and self._survives(proposed):
                return
            self._enter(*proposed, step=True)
            path = self._around_the_core(target) if self._has_matches else self._peeled(self.rivals)
            survived, self.full = path[-1] is self.full, path[-1]
            yield self.full
            if survived:
                return
            target = self.full

    def _survives(self, proposed: Sequence[Reading]) -> bool:
        """Whether the full reading loses no group and no match to these."""
        self._enter(*proposed)
        if not self._has_matches or self.groups.taken_from(self.full, proposed):
            return False
        return self.margin(self.full) <= tolerance(self.rows, self.steady, self.full)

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

    def _peeled(self, rivals: Sequence[Reading], core: Reading | None = None) -> list[Reading]:
        """The ordinary reading, and then without one after another of the groups set apart."""
        path = [self.ordinary]
        while rest := self.groups.taken_from(path[-1], rivals, core):
            path.append(rest)
        self._enter(*path)
        return path

    def _around_the_core(self, target: Reading) -> list[Reading]:
        """Makes the plausible reading of least regret the core, and peels what it distrusts."""
        rows = self.rows

        def may_win(reading: Reading) -> bool:
            return reading is self.ordinary or rows.allows(reading.trust)

        self.steady = min(filter(may_win, self.rivals), key=self.margin)
        limit, least = tolerance(rows, self.steady, target), self.margin(self.steady)
        path = self._peeled(tame(rows, [r for r in self.rivals if self.margin(r) <= least + limit]))
        field = sorted(filter(may_win, self.rivals), key=self.margin)
        field = tame(rows, [r for r in field if self.margin(r) <= self.margin(field[0]) + limit])
        # A group has no say once a plausible fit sets it apart, or a decoy would steer the regret.
        groups = path if path[-1] in field else []
        cleared = [attrs.evolve(r, trust=self.groups.cleared(r, groups)) for r in field]
        lost = [rows.counts @ (r.trust - c.trust) for r, c in zip(field, cleared, strict=True)]
        while True:  # Only a reading that would win is refitted without its groups.
            best = np.lexsort((lost, regrets(rows, cleared, _NEGLIGIBLE * limit).max(axis=1)))[0]
            self.core = rows.read(cleared[best].trust, field[best])
            if np.array_equal(self.core.w, cleared[best].w):
                break
            cleared[best] = self.core
        return self._peeled(tame(rows, [self.core, *path[1:]]), self.core)
