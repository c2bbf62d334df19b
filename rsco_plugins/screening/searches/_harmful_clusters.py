"""Finds clusters of like rows in a wide table that harm the fit to the others.

A wide fit can follow any cluster's labels, so none is unlikely. And real ones abound: a thread of
mail, a form letter. What marks poison is the harm that it does to the other rows.
"""

from collections.abc import Callable, Iterator
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Candidate,
    CellModel,
    Contract,
    DescribedProblem,
    Sample,
    Screened,
    Start,
)
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins.screening._coordinates import UnitRows
from rsco_plugins.screening._labels.blocks import LabelBlock, label_slopes
from rsco_plugins.screening._labels.evidence import EVIDENCE, surprise
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._tables import NEEDS_LABELS, as_table
from rsco_plugins.screening.searches._removal import Removal, challenged, concluded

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

    def members(self, block: LabelBlock, /, *scores: Array) -> Mask:
        likeness = UnitRows.scaled(block.cells, self.scales, self.center).times(self.direction)
        return np.asarray((likeness[:, 0] > self.cut) & (block.labels == self.label))


@attrs.frozen(eq=False)
class _Suspect:
    cluster: Cluster
    members: Mask


@attrs.frozen
class HarmfulClusters:
    """Removes clusters of like rows of one class that harm the fit to the others.

    It keeps a sparse sample sparse, so it suits a wide table.
    """

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_LABELS])

    def search(
        self, sample: Sample, cells: CellModel, reweight: Callable[[Start], Screened], /
    ) -> Screened:
        rows = sample.shared(LabelRows, cells)
        return concluded(rows, _ClusterSearch(rows, reweight).rounds(), reweight)


class _ClusterSearch:
    """Leaves out all suspects at once, since one can mask another, and takes them back in turn."""

    def __init__(self, rows: LabelRows, reweight: Callable[[Start], Screened]) -> None:
        self._rows, self._sample, self._reweight = rows, rows.sample, reweight
        self._units = UnitRows.of(rows.block.cells, rows.unflagged * self._sample.counts)
        self._unseen = self._believed = rows.unflagged
        table = as_table(self._sample.problem)
        levels = table.levels if isinstance(table, DescribedProblem) else None
        self._levels = table.cells()[:, [*levels]] if levels else None

    def rounds(self) -> Iterator[Removal]:
        sample, rows, suspects = self._sample, self._rows, list[_Suspect]()
        self._believe(current := sample.fit_one(free := rows.unflagged))
        rest = sample.fit_one(self._believed)
        while True:
            rivals, before = challenged(sample, rest), current
            for search in (self._on_axes(rest), 1), (self._losing(rest, rivals), _SEARCHES):
                for suspect in self._suspects(*search):
                    if rows.can_fit(self._believed * free * ~suspect.members):
                        suspects.append(suspect)
                        free = free * ~suspect.members
            groups, outside = self._removed(
                suspects, rest := sample.fit_one(self._believed * free, rest)
            )
            yield Removal(current := sample.fit_one(outside, rest), groups, outside, rivals)
            if current is before:
                return
            self._believe(current)
            rest = sample.fit_one(self._believed * free, rest)

    def _believe(self, current: Candidate) -> None:
        """Random wrong labels do harm too, in any cluster. They are left to the outlier model."""
        start = Start(current, self._rows.unflagged - current.trust, rough=True)
        self._believed = np.where(current.trust > 0, self._reweight(start).trust, self._believed)

    def _losing(self, current: Candidate, rivals: list[Candidate]) -> list[tuple[Array, Array]]:
        """The rows that each rival leaves out and finds weak; and the lead that each row loses."""
        sample, rows, starts = self._sample, self._rows, []
        for rival in rivals:
            before, after = (rows.leads(fit) for fit in (current, rival))
            usual = max(quantile(after, current.trust * sample.counts, 0.5), 1e-9)
            lost = ((before - after) / usual).clip(0, 1)
            starts.append(
                (lost * (after < usual / 2) * (current.trust - rival.trust).clip(0), lost)
            )
        return starts

    def _on_axes(self, current: Candidate) -> list[tuple[Array, Array]]:
        """The rows along which most pull points one way, in case that no challenger saw them."""
        weights = current.trust * self._unseen * self._sample.counts
        pulls = np.abs(label_slopes(as_table(self._sample.problem), current))
        pulls /= np.maximum(pulls, quantile(pulls, current.trust * self._sample.counts, 0.9) or 1)
        sketch = self._units.sketch(weights * pulls)
        along = sketch @ np.linalg.eigh(sketch.T * (weights * pulls) @ sketch)[1][:, -_AXES:]
        along *= np.sign(weights * pulls @ along**3)
        return [((each / (each.max() or 1)).clip(0) ** 2 * pulls, pulls) for each in along.T]

    def _suspects(self, starts: list[tuple[Array, Array]], searches: int) -> Iterator[_Suspect]:
        """New clusters, each grown from some seeds. The most alike and doubted come first."""
        sample, rows, units = self._sample, self._rows, self._units
        by_class = [
            (label, doubts, seeds * (rows.labels == label))
            for seeds, doubts in starts
            for label in rows.largest_classes(seeds * self._unseen)
        ]
        if not by_class:
            return
        labels, doubts, seeds = map(np.array, zip(*by_class, strict=True))
        groups, likeness = np.zeros((2, *seeds.shape))
        directions, cuts = np.zeros((len(labels), len(units.scales))), np.zeros(len(labels))
        due = np.arange(len(labels))
        for _ in range(searches):
            weights, found = self._unseen * self._believed * sample.counts, 0
            grown = self._grown(seeds[due] * weights, labels[due], weights)
            groups[due], likeness[due], directions[due], cuts[due] = grown
            sizes = groups.sum(axis=1).clip(1e-9)
            strengths = np.sum(groups * doubts, 1) * np.sum(groups * likeness, 1) / sizes**2
            for at in np.argsort(-strengths)[: np.count_nonzero(strengths > 0)]:
                if found < _SUSPECTS and self._unseen[members := groups[at] > 0].all():
                    self._unseen = self._unseen * ~members
                    # One that fills the room goes on past it, and is too large to be poison.
                    if sizes[at] <= max(sample.room - 2, sample.budget):
                        found, place = found + 1, (units.scales, units.center, directions[[at]].T)
                        yield _Suspect(Cluster(labels[at], *place, cuts[at]), members)
            # Only those that lost members can grow into something new.
            if not len(due := np.flatnonzero(groups @ (1 - self._unseen))):
                return

    def _grown(self, groups: Array, labels: Indices, weights: Array) -> tuple[Array, ...]:
        """Each group moved to the rows most like it; with their likeness, direction and cut."""
        units, room, moving = self._units, self._sample.room, np.arange(len(groups))
        is_free = (labels[:, None] == self._rows.labels) & (weights > 0)
        likeness, cuts = np.zeros(groups.shape), np.zeros(len(groups))
        directions = np.zeros((len(groups), len(units.scales)))
        most = int(np.searchsorted(np.cumsum(np.sort(weights[weights > 0])), room, "right"))
        for _ in range(_STEPS):
            before = groups[moving]
            directions[moving] = (sums := units.sums(before.T)).T
            likeness[moving] = alike = (units.times(sums).T - before.clip(max=1)) * is_free[moving]
            for at, own in zip(moving, alike, strict=True):
                top = np.argpartition(-own, min(most, len(own) - 1))[: most + 1]
                sizes = np.cumsum(weights[top := top[np.argsort(-own[top])]])
                cohesion = np.cumsum(weights[top] * own[top]) / np.maximum(sizes, 1e-9) ** _POWER
                cuts[at] = max(own[top[np.where(sizes <= room, cohesion, -1).argmax()]], 1e-9)
            groups[moving] = weights * (alike > (1 - 1e-9) * cuts[moving, None])
            if not len(moving := moving[(groups[moving] != before).any(axis=1)]):
                break
        return groups, likeness, directions, (1 - 1e-9) * cuts

    def _removed(self, suspects: list[_Suspect], rest: Candidate) -> tuple[list[Cluster], Array]:
        """The harmful clusters, and the rows outside them.

        Two clusters may do harm only together. The one that fits worse then gets the blame.
        """
        sample, rows, harms = self._sample, self._rows, dict[_Suspect, float]()
        for suspect in sorted(
            suspects, key=lambda each: sample.mean(rest.misfits, sample.everyone * each.members)
        ):
            back = sample.fit_one(
                np.where(suspect.members, self._believed, rest.trust), rest, remember=False
            )
            if harm := self._harm(rest, back, suspect.members):
                harms[suspect] = harm
            else:
                rest = back
        groups, outside = [], rows.unflagged
        for suspect in sorted(harms, key=lambda suspect: -harms[suspect]):
            if sample.counts @ suspect.members <= rows.spare(outside):
                groups.append(suspect.cluster)
                outside = outside * ~suspect.members
        return groups, outside

    def _harm(self, rest: Candidate, back: Candidate, members: Mask) -> float:
        """For each row that came back; 0 if real rows could do as much.

        A strong penalty hides errors from the loss, so the calibrated log loss counts too. Real
        clusters can raise that alone, by moving the intercept.
        """
        rows, is_tied = self._rows, self._tied(members)
        weights = rest.trust * rows.evidence * ~is_tied
        own = back.trust * rows.evidence * members
        size, gain = float(own.sum()), float(own @ (rest.misfits - back.misfits))
        errors = own @ (rows.leads(rest) < 0)
        is_blatant = gain > _BLATANT * size and surprise(errors, own.sum(), 1 / 2) > EVIDENCE
        if is_blatant and own @ is_tied < size / 2:
            return gain / size
        if (in_loss := weights @ (back.misfits - rest.misfits)) <= _LARGE * size**2 / weights.sum():
            return 0.0
        model = rows.calibrated(rows.scores(rest), rest.trust)
        before, after = (model.chances(rows.scores(fit), rows.labels)[1] for fit in (rest, back))
        harm = float(in_loss + weights @ np.log(before / after)) / 2
        return harm / size if harm > _HARM + _HARM_A_ROW * size else 0.0

    def _tied(self, members: Mask) -> Mask:
        """The rows of the rare levels in which the members have most of their class.

        Without one class, a level's own coefficient fits the other, and that shows no harm. Rows
        that each have several such levels share them as poison shares words.
        """
        sample, marks = self._sample, self._levels
        if marks is None:
            return np.zeros(len(members), bool)
        of_class = sample.counts * (self._rows.labels == self._rows.labels[members.argmax()])
        sizes, theirs, own = np.array([sample.counts, of_class, of_class * members]) @ marks
        ties = marks @ (1.0 * ((sizes <= sample.room) & (own > theirs / 2)))
        return np.asarray((ties > 0) & (np.median(ties[members]) <= 1))
