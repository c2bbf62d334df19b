"""Finds clusters of like rows in a wide table that harm the fit to the others.

A wide fit can follow any cluster's labels, so none is unlikely. And real ones abound: a thread of
mail, a form letter. What marks poison is the harm that it does to the other rows.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins.methods._labels.evidence import EVIDENCE, surprise
from rsco_plugins.methods._labels.judge import Hearing
from rsco_plugins.methods._labels.law import Trial
from rsco_plugins.methods._labels.reader import Page, leads
from rsco_plugins.methods._labels.table import LabelTable, Reading
from rsco_plugins.methods._trust.coordinates import UnitRows

# In each round, so many searches of so many steps each give so many suspects.
_SEARCHES, _STEPS, _SUSPECTS = 3, 7, 3
_AXES = 8
# A cluster ends where its summed likeness, over this power of its size, is largest.
_POWER = 0.7
# Poison raises the others' loss by the second figure for each of its rows, and by the first more.
_HARM, _HARM_A_ROW = 5.0, 0.15
# Or the fit without it gets most of it wrong, and by this much loss a row, as it does no real one.
_BLATANT = 3.0
# A real cluster is costlier to lose the larger it is: this much a row, times its share of the rows.
_LARGE = 4.0


@attrs.frozen(eq=False)
class Cluster:
    """The rows of one class whose product with `direction`, as `UnitRows`, is above `cut`."""

    label: int
    scales: Array
    center: Array
    direction: Array
    cut: float
    fits: tuple[Array, ...] = ()

    def members(self, page: Page, /, *scores: Array) -> Mask:
        likeness = UnitRows.scaled(page.cells, self.scales, self.center).times(self.direction)
        return np.asarray((likeness[:, 0] > self.cut) & (page.labels == self.label))


@attrs.frozen(eq=False)
class _Suspect:
    cluster: Cluster
    rows: Mask


class Clusters:
    """Leaves out all suspects at once, since one can mask another, and takes them back in turn."""

    def __init__(
        self, table: LabelTable, hearing: Hearing, challenge: Callable[[Reading], list[Reading]]
    ) -> None:
        self._table, self._hearing, self._challenge = table, hearing, challenge
        self._rows = UnitRows.of(table.page.cells, table.probable * table.counts)
        self._unseen = self._believed = self.outside = table.probable
        self.groups: list[Cluster] = []
        self._trials: dict[bytes, Trial] = {}
        self.too_large = 0.0

    def rounds(self) -> Iterator[Reading]:
        table, suspects = self._table, list[_Suspect]()
        self._believe()
        free, rest = table.probable, table.fit(self._believed)
        while True:
            rivals, before = self._challenge(rest), self.outside
            for search in (self._on_axes(rest), 1), (self._losing(rest, rivals), _SEARCHES):
                for suspect in self._suspects(*search):
                    if table.can_fit(self._believed * free * ~suspect.rows):
                        suspects.append(suspect)
                        free = free * ~suspect.rows
            self._convict(suspects, rest := table.fit(self._believed * free, rest))
            yield table.fit(self.outside, rest)
            if np.array_equal(before, self.outside):
                return
            self._believe()
            rest = table.fit(self._believed * free, rest)

    def trial(self, held: Reading | None = None) -> Trial:
        if (key := self.outside.tobytes()) not in self._trials:
            self._trials[key] = Trial(self._table, self._hearing, self.outside, self.outside)
        return self._trials[key]

    def _believe(self) -> None:
        """Random wrong labels do harm too, in any cluster that holds them. They are the law's."""
        trust = self.trial().first_trust()
        self._believed = np.where(self.outside > 0, trust, self._believed)

    def _losing(self, held: Reading, rivals: list[Reading]) -> list[tuple[Array, Array]]:
        """The rows that each rival leaves out and finds weak; and the lead that each row loses."""
        table, starts = self._table, []
        for rival in rivals:
            before, after = (leads(fit.scores, table.labels) for fit in (held, rival))
            usual = max(quantile(after, held.trust * table.counts, 0.5), 1e-9)
            lost = ((before - after) / usual).clip(0, 1)
            starts.append((lost * (after < usual / 2) * (held.trust - rival.trust).clip(0), lost))
        return starts

    def _on_axes(self, held: Reading) -> list[tuple[Array, Array]]:
        """The rows along which most pull points one way, in case that no challenger saw them."""
        table, weights = self._table, held.trust * self._unseen * self._table.counts
        pulls = np.abs(table.slopes(held))
        pulls /= np.maximum(pulls, quantile(pulls, held.trust * table.counts, 0.9) or 1)
        sketch = self._rows.sketch(weights * pulls)
        along = sketch @ np.linalg.eigh(sketch.T * (weights * pulls) @ sketch)[1][:, -_AXES:]
        along *= np.sign(weights * pulls @ along**3)
        return [((each / (each.max() or 1)).clip(0) ** 2 * pulls, pulls) for each in along.T]

    def _suspects(self, starts: list[tuple[Array, Array]], searches: int) -> Iterator[_Suspect]:
        """New clusters, each grown from some seeds. The most alike and doubted come first."""
        table, rows = self._table, self._rows
        by_class = [
            (label, doubts, seeds * (table.labels == label))
            for seeds, doubts in starts
            for label in table.largest_classes(seeds * self._unseen)
        ]
        if not by_class:
            return
        labels, doubts, seeds = map(np.array, zip(*by_class, strict=True))
        groups, likeness = np.zeros((2, *seeds.shape))
        directions, cuts = np.zeros((len(labels), len(rows.scales))), np.zeros(len(labels))
        due = np.arange(len(labels))
        for _ in range(searches):
            weights, found = self._unseen * self._believed * table.counts, 0
            grown = self._grown(seeds[due] * weights, labels[due], weights)
            groups[due], likeness[due], directions[due], cuts[due] = grown
            sizes = groups.sum(axis=1).clip(1e-9)
            strengths = np.sum(groups * doubts, 1) * np.sum(groups * likeness, 1) / sizes**2
            for at in np.argsort(-strengths)[: np.count_nonzero(strengths > 0)]:
                if found < _SUSPECTS and self._unseen[members := groups[at] > 0].all():
                    self._unseen = self._unseen * ~members
                    # One that fills the room goes on past it, and is too large to be poison.
                    if sizes[at] <= max(table.room - 2, table.budget):
                        found, place = found + 1, (rows.scales, rows.center, directions[[at]].T)
                        yield _Suspect(Cluster(labels[at], *place, cuts[at]), members)
            # Only those that lost members can grow into something new.
            if not len(due := np.flatnonzero(groups @ (1 - self._unseen))):
                return

    def _grown(self, groups: Array, labels: Indices, weights: Array) -> tuple[Array, ...]:
        """Each group moved to the rows most like it; with their likeness, direction and cut."""
        rows, room, moving = self._rows, self._table.room, np.arange(len(groups))
        is_free = (labels[:, None] == self._table.labels) & (weights > 0)
        likeness, cuts = np.zeros(groups.shape), np.zeros(len(groups))
        directions = np.zeros((len(groups), len(rows.scales)))
        most = int(np.searchsorted(np.cumsum(np.sort(weights[weights > 0])), room, "right"))
        for _ in range(_STEPS):
            before = groups[moving]
            directions[moving] = (sums := rows.sums(before.T)).T
            likeness[moving] = alike = (rows.times(sums).T - before.clip(max=1)) * is_free[moving]
            for at, own in zip(moving, alike, strict=True):
                top = np.argpartition(-own, min(most, len(own) - 1))[: most + 1]
                sizes = np.cumsum(weights[top := top[np.argsort(-own[top])]])
                merits = np.cumsum(weights[top] * own[top]) / np.maximum(sizes, 1e-9) ** _POWER
                cuts[at] = max(own[top[np.where(sizes <= room, merits, -1).argmax()]], 1e-9)
            groups[moving] = weights * (alike > (1 - 1e-9) * cuts[moving, None])
            if not len(moving := moving[(groups[moving] != before).any(axis=1)]):
                break
        return groups, likeness, directions, (1 - 1e-9) * cuts

    def _convict(self, suspects: list[_Suspect], rest: Reading) -> None:
        """Two clusters may do harm only together. The one that fits worse then gets the blame."""
        table, harms = self._table, dict[_Suspect, float]()
        for suspect in sorted(
            suspects, key=lambda each: table.mean(rest.misfits, table.everyone * each.rows)
        ):
            back = table.fit_once(np.where(suspect.rows, self._believed, rest.trust), rest)
            if harm := self._harm(rest, back, suspect.rows):
                harms[suspect] = harm
            else:
                rest = back
        self.groups, self.outside = [], table.probable
        for suspect in sorted(harms, key=lambda suspect: -harms[suspect]):
            if table.counts @ suspect.rows <= table.spare(self.outside):
                self.groups.append(suspect.cluster)
                self.outside = self.outside * ~suspect.rows

    def _harm(self, rest: Reading, back: Reading, rows: Mask) -> float:
        """For each row that came back; 0 if real rows could do as much.

        A strong penalty hides errors from the loss, so the calibrated log loss counts too. Real
        clusters can raise that alone, by moving the intercept.
        """
        table, weights = self._table, rest.trust * self._table.evidence
        own = back.trust * table.evidence * rows
        size, gain = float(own.sum()), float(own @ (rest.misfits - back.misfits))
        errors = own @ (leads(rest.scores, table.labels) < 0)
        if gain > _BLATANT * size and surprise(errors, own.sum(), 1 / 2) > EVIDENCE:
            return gain / size
        if (in_loss := weights @ (back.misfits - rest.misfits)) <= _LARGE * size**2 / weights.sum():
            return 0.0
        law = table.calibrated(rest.scores, rest.trust)
        before, after = (law.chances(fit.scores, table.labels)[1] for fit in (rest, back))
        harm = float(in_loss + weights @ np.log(before / after)) / 2
        return harm / size if harm > _HARM + _HARM_A_ROW * size else 0.0
