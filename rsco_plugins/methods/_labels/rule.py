"""The rounds of a tournament among labels."""

from collections.abc import Callable, Iterable, Iterator

from rsco_core import Array
from rsco_plugins.methods._labels import hedges
from rsco_plugins.methods._labels.columns import ABSURD, GROSS
from rsco_plugins.methods._labels.groups import Groups
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.rows import Reading
from rsco_plugins.methods._trust.tournament import margins


class Tournament:
    """Finds the `full` reading, which drops only what stands apart.

    Trimming makes any classifier look better, so among labels a match decides nothing.

    Attributes:
        rivals: Every fit that was proposed.
        core: The fit to all but the largest rows.
    """

    def __init__(self, rows: LabelledRows, challenge: Callable[[Reading], Iterable[Array]]) -> None:
        self.rows, self.groups, self._challenge = rows, Groups(rows), challenge
        self.core = rows.fit(rows.without(rows.everyone, rows.sizes))
        usable = rows.everyone * (rows.remoteness < ABSURD)
        self.full = self.ordinary = rows.fit(usable if rows.allows(usable) else rows.everyone)
        self.rivals: list[Reading] = []
        self._enter(self.ordinary, self.core)

    def rounds(self) -> Iterator[Reading]:
        """The full reading after each round, until it survives one."""
        rows, inner = self.rows, self.core
        gross = rows.sizes > max(GROSS, rows.sizes[inner.trust > 0].max())
        target = rows.fit(rows.everyone * ~gross, inner)
        while True:
            self._enter(*[rows.fit(trust, target) for trust in self._challenge(target)])
            target, survived = (last := self._peeled()), last is self.full
            self.full = target
            yield self.full
            if survived:
                return

    def winner(self) -> Reading:
        return hedges.against_label_noise(self.rows, self.full, self.rivals)

    def margin(self, reading: Reading) -> float:
        """By how much it loses its worst match."""
        return float(margins(self.rows, reading, self.rivals).max())

    def _enter(self, *readings: Reading) -> None:
        self.rivals = list(dict.fromkeys([*self.rivals, *readings]))

    def _peeled(self) -> Reading:
        """The ordinary reading without one after another of the groups set apart."""
        path = [self.ordinary]
        while rest := self.groups.taken_from(path[-1], self.rivals):
            path.append(rest)
        self._enter(*path)
        return path[-1]
