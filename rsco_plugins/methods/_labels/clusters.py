"""Finds clusters of like rows in a wide table that harm the fit to the others.

A wide fit can follow any cluster's labels, so none is unlikely. And real ones abound: a thread of
mail, a form letter. What marks poison is the harm that it does to the other rows.
"""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask, quantile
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
        self.too_large = 0.0

    def rounds(self) -> Iterator[Reading]:
        table, suspects = self._table, list[_Suspect]()
        self._believe()
        free, rest = table.probable, table.fit(self._believed)
        for index in itertools.count():
            rivals, before = self._challenge(rest), self.outside
            for starts in self._on_axes(rest), *[self._losing(rest, rivals)] * _SEARCHES:
                for suspect in itertools.islice(self._suspects(starts), _SUSPECTS):
                    if table.can_fit(self._believed * free * ~suspect.rows):
                        suspects.append(suspect)
                        free = free * ~suspect.rows
            self._convict(suspects, rest := table.fit(self._believed * free, rest))
            yield table.fit(self.outside, rest)
            if not np.array_equal(before, self.outside):
                self._believe()
                rest = table.fit(self._believed * free, rest)
            elif index:
                return

    def _believe(self) -> None:
        """Random wrong labels do harm too, in any cluster that holds them. They are the law's."""
        trust = Trial(self._table, self._hearing, self.outside, self.outside).first_trust()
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

    def _suspects(self, starts: list[tuple[Array, Array]]) -> Iterator[_Suspect]:
        """New clusters, each grown from some seeds. The most alike and doubted come first."""
        table, rows = self._table, self._rows
        weights = self._unseen * self._believed * table.counts
        by_class = [
            (label, doubts, seeds * weights * (table.labels == label))
            for seeds, doubts in starts
            for label in table.largest_classes(seeds * self._unseen)
        ]
        if not by_class:
            return
        labels, doubts, groups = (np.array(part).T for part in zip(*by_class, strict=True))
        is_free = (table.labels[:, None] == labels) & (weights > 0)[:, None]
        for _ in range(_STEPS):
            directions = rows.sums(groups)
            likeness = (rows.times(directions) - groups.clip(max=1)) * is_free
            order = np.argsort(-likeness, axis=0)
            ranked, sizes = np.take_along_axis(likeness, order, 0), np.cumsum(weights[order], 0)
            merits = np.cumsum(weights[order] * ranked, 0) / sizes.clip(1e-9) ** _POWER
            last = np.argmax(np.where(sizes <= table.room, merits, -1), axis=0)
            cuts = ranked[last, np.arange(len(last))].clip(1e-9) * (1 - 1e-9)
            groups = weights[:, None] * (likeness > cuts)
        sizes = groups.sum(axis=0).clip(1e-9)
        strengths = np.sum(groups * doubts, axis=0) * np.sum(groups * likeness, axis=0) / sizes**2
        for at in np.argsort(-strengths)[: np.count_nonzero(strengths > 0)]:
            if self._unseen[members := groups[:, at] > 0].all():
                self._unseen = self._unseen * ~members
                # One that fills the room goes on past it, and is too large to be poison.
                if sizes[at] <= max(table.room - 2, table.budget):
                    place = rows.scales, rows.center, directions[:, [at]], cuts[at]
                    yield _Suspect(Cluster(labels[at], *place), members)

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
