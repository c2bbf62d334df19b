"""The rounds of a tournament, and the rule that decides it."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from rsco_core import Array
from rsco_plugins.methods._tournament import hedges
from rsco_plugins.methods._tournament.columns import GROSS
from rsco_plugins.methods._tournament.groups import Groups
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.matches import margins, regrets, tolerance
from rsco_plugins.methods._tournament.rows import Reading, Rows

# A group of εn bad rows takes the clean ones that lie among them along.
_ROOM = 1.2
# Features this far out wreck the arithmetic, even if the fit can explain their rows.
_ABSURD = 1e6
_CONCENTRATIONS = 2
_MOST_STRIKES = 40
_CORE_SHARE = 0.6


class Tournament:
    """Finds the `core`, which is safe, and the `full` reading, which drops only what stands apart.

    Attributes:
        rivals: Every fit that was proposed.
        room: The most rows that a reading may drop.
    """

    def __init__(self, rows: Rows, challenge: Callable[[Reading], Iterable[Array]]) -> None:
        self.rows, self.groups, self._challenge = rows, Groups(rows), challenge
        self.core = self._steady = rows.read(rows.without(rows.everyone, rows.sizes))
        self.room = min(_ROOM * rows.budget, (rows.budget + rows.total / 2) / 2)
        usable = rows.everyone * (rows.remoteness < _ABSURD)
        if rows.dropped(usable) > self.room or not rows.has_optimum(usable):
            usable = rows.everyone
        self.full = self.ordinary = rows.read(usable, self.core)
        self.rivals = [self.ordinary, self.core]
        for reading in (self.ordinary, self.core):
            self._enter(self._concentrated(reading.trust, reading))
        self._margins: dict[Reading, list[float]] = {}
        self._cleared: dict[Reading, int] = {}
        self._struck: set[Reading] = set()

    def rounds(self) -> Iterator[Reading]:
        """The full reading after each round, until it survives one."""
        rows, inner = self.rows, self.core
        gross = rows.sizes > max(GROSS, rows.sizes[inner.trust > 0].max())
        targets = [rows.read(rows.everyone * ~gross, inner), inner]
        while True:
            for target in targets:
                for trust in self._challenge(target):
                    self._enter(self._concentrated(trust, target))
            # Trimming makes any classifier look better, so among labels a match says nothing.
            core = None if isinstance(rows, LabelledRows) else self._safest(targets[0])
            full = self.ordinary
            while rest := self.groups.taken_from(
                full, self.rivals, self.room - rows.dropped(full.trust), core
            ):
                full = rest
            survived, self.full, self.core = full is self.full, full, core or inner
            self._enter(full)
            yield full
            if survived:
                return
            targets = [full]

    def winner(self) -> Reading:
        if isinstance(self.rows, LabelledRows):
            return hedges.against_label_noise(self.rows, self.full)
        limit = tolerance(self.rows, self._steady, self.full)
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

    def _enter(self, reading: Reading) -> None:
        if reading not in self.rivals:
            self.rivals.append(reading)

    def _concentrated(self, trust: Array, near: Reading) -> Reading:
        """The fit to a proposal, and then to all but the εn rows that it explains worst."""
        rows, reading = self.rows, self.rows.read(trust, near)
        for _ in range(0 if isinstance(rows, LabelledRows) else _CONCENTRATIONS):
            reading = rows.read(rows.without(rows.everyone, reading.misfits), reading)
        return reading

    def _safest(self, leader: Reading) -> Reading:
        """Of the readings that lose no match by more than clean rows explain, that of least regret.

        One that holds a group which stands apart is struck out. That is tested only if it matters.
        """
        rows, safest = self.rows, self.core
        for _ in range(_MOST_STRIKES):
            field = [reading for reading in self.rivals if self._may_win(reading)]
            if not field:
                break
            safest = self._steady = min(field, key=self.margin)
            if self._strikes(safest):
                continue
            slack = _CORE_SHARE * tolerance(rows, safest, leader)
            field = [other for other in field if self.margin(other) <= self.margin(safest) + slack]
            table = regrets(rows, field)
            best = int(table.max(axis=1).argmin())
            safest = field[best]
            if not (self._strikes(safest) or self._strikes(field[int(np.argmax(table[best]))])):
                break
        return safest

    def _may_win(self, reading: Reading) -> bool:
        rows, trust = self.rows, reading.trust
        fits_room = rows.dropped(trust) <= math.ceil(self.room)
        return fits_room and reading not in self._struck and rows.has_optimum(trust)

    def _strikes(self, reading: Reading) -> bool:
        """Whether a rival sets some of its rows apart. If so, the rest enter as a new rival."""
        untried = self.rivals[self._cleared.get(reading, 0) :]
        self._cleared[reading] = len(self.rivals)
        if rest := self.groups.taken_from(reading, untried, self.room):
            self._struck.add(reading)
            self._enter(rest if self._may_win(rest) else self._concentrated(rest.trust, rest))
        return reading in self._struck
