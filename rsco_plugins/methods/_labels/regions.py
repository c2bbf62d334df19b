"""Finds regions of a tall table in which most labels are wrong.

Any row of a rare class looks wrong, so a row's own label may not put it in a region.
"""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask, quantiles
from rsco_plugins.methods._labels.judge import Hearing, straight_terms
from rsco_plugins.methods._labels.reader import Page, leads
from rsco_plugins.methods._labels.table import LabelTable, Reading
from rsco_plugins.methods._trust.table import ROOM

# In nats: against a guess, since there are many regions to try; and against the fit to all rows.
EVIDENCE, _GAIN = 10.0, 5.0
# The price of each wrong row in a region that does no harm, since a rule of their own explains any
# rows a little better; and of each other row, since many labels fit a model that is merely wrong.
_WRONG_ROW, _OTHER_ROW = 0.15, 0.7
# A label is wrong if another class leads it by this; in a large spot, by anything.
_WRONG = 1.0
_REFITS, _SPOTS = 6, 32
# The share of wrong labels in a region's fringe.
_FRINGE = 0.15


def surprise(count: Array, among: Array, chance: float) -> Array:
    """Chernoff's bound, in nats, on drawing `count` or more of `among` with that chance."""
    expected, divergence = among * chance, scipy.special.rel_entr
    nats = divergence(count, expected) + divergence((among - count).clip(0), among - expected)
    return np.where(count > expected, nats, 0.0)


@attrs.frozen(eq=False)
class Region:
    """The rows above `cut` in one of the `_rankings`, if the first of `fits` gets them wrong."""

    fits: tuple[Array, ...]
    centers: list[Array]
    ranking: int
    cut: float

    def members(self, page: Page, /, *scores: Array) -> Mask:
        keys, margin = _rankings(page, self.centers, *scores)[self.ranking]
        return np.asarray((keys > self.cut) & (leads(scores[0], page.labels) < -margin))


def _rankings(
    page: Page, centers: list[Array], rival: Array, held: Array
) -> list[tuple[Array, float]]:
    """Where the rival is surest, where the two fits differ most, and near the rival's errors.

    Each comes with the margin by which a label is wrong there.
    """
    runner_up, best = np.partition(rival, -2, axis=1)[:, -2:].T
    by_scores = [best - runner_up, (rival - held).std(axis=1)]
    if rival.shape[1] == 2:
        by_scores += [*rival.T, *(rival - held).T]
    by_cells = [-np.sum((dense(page.cells) - center) ** 2, axis=1) for center in centers]
    return [(keys, _WRONG) for keys in by_scores + by_cells] + [(keys, 0.0) for keys in by_cells]


@attrs.frozen(eq=False)
class _Claim:
    """A region, with the `keys` of the table's rows in its ranking, and the rival's errors."""

    region: Region
    evidence: float
    keys: Array
    errors: Mask

    @property
    def inside(self) -> Mask:
        return self.keys > self.region.cut

    @property
    def wrong(self) -> Mask:
        return self.inside & self.errors


class Regions:
    """Takes out one region after another, while that makes the labels likelier."""

    def __init__(self, table: LabelTable, challenge: Callable[[Reading], list[Reading]]) -> None:
        self._table, self._challenge = table, challenge
        hearing = Hearing(table, straight_terms(table))
        self._scores = functools.cache(lambda fit: hearing(fit.trust)[0])
        self.groups: list[Region] = []
        self.outside, self.too_large = table.probable, 0.0

    def rounds(self) -> Iterator[Reading]:
        table = self._table
        rivals = [held := table.fit(table.probable)]
        while True:
            proposed, before = [*self._challenge(held), *self._without_a_spot(held)], held
            rivals = list(dict.fromkeys([*rivals, *proposed]))
            while found := self._best(held, rivals):
                claim = self._with_fringe(held, *found)
                rivals.append(held := table.fit(held.trust * ~claim.wrong, found[1]))
                self.groups.append(claim.region)
                self.outside = self.outside * ~claim.inside
            yield held
            if held is before:
                return

    def _without_a_spot(self, held: Reading) -> list[Reading]:
        """The fit without the densest spot, which hides from a rival that leaves out only part."""
        table, cells = self._table, dense(self._table.page.cells)
        weights, order = held.trust * table.counts, _ranked(held.misfits, held.trust)
        # A spot's rows have about one loss, so even steps in the order of losses hit it.
        steps = (np.arange(_SPOTS) + 0.5) / _SPOTS * weights.sum()
        centers = cells[order[np.searchsorted(np.cumsum(weights[order]), steps)]]
        distances = scipy.spatial.distance.cdist(cells, centers)
        radii = quantiles(distances, weights, table.budget / table.total / 4)
        trust = table.without(held.trust, -distances[:, radii.argmin()], ROOM)
        return [table.fit(trust, held)] if table.can_fit(trust) else []

    def _best(self, held: Reading, rivals: list[Reading]) -> tuple[_Claim, Reading] | None:
        table, found = self._table, list[tuple[float, _Claim, Reading]]()
        self.too_large = 0.0  # Only the last search counts: a smaller region may explain as much.
        claims = [claim for rival in rivals if (claim := self._claim(held, rival))]
        claims.sort(key=lambda claim: -claim.evidence)
        for first in list({claim.wrong.tobytes(): claim for claim in claims}.values())[:_REFITS]:
            # A fit to part of a group can mislead, so the fit to the rest must find it again.
            if claim := self._claim(held, table.fit(held.trust * ~first.wrong, held)):
                rest = table.fit(held.trust * ~claim.wrong, held)
                if (gain := self._gain(held, rest, claim)) <= _GAIN:
                    continue
                if table.counts @ claim.wrong <= table.spare(held.trust):
                    found.append((gain, claim, rest))
                else:
                    self.too_large = max(self.too_large, table.dropped(rest.trust) / table.total)
        if not found:
            return None
        _, best, rest = max(found, key=lambda each: each[0])
        if table.by_class(held.trust)[table.labels[best.wrong]].max() > 2 * table.budget:
            return best, rest
        # Poison may outnumber so small a class, and fit better. Of two groups the clearer goes.
        apart = [each for each in found if each[1] is best or not any(each[1].wrong & best.wrong)]
        return max(apart, key=lambda each: each[1].evidence)[1:]

    def _claim(self, held: Reading, rival: Reading) -> _Claim | None:
        """The region in which the rival does most clearly worse than a guess."""
        table, page, best = self._table, self._table.page, None
        weights, own = held.trust * table.evidence, leads(rival.scores, page.labels)
        errors = held.trust * (own < 0) * (1 - rival.trust)
        centers = [
            quantiles(dense(page.cells), errors * table.counts * (page.labels == label), 0.5)
            for label in table.largest_classes(errors)
        ]
        rankings = _rankings(page, centers, rival.scores, held.scores)
        for ranking, (keys, margin) in enumerate(rankings):
            order, is_wrong = _ranked(keys, weights), (own < -margin) & (weights > 0)
            among, count = (np.cumsum(part[order]) for part in (weights, weights * is_wrong))
            is_large = count >= (0 if margin else table.epsilon * weights.sum() / 2)
            surprises = surprise(count, among, 1 - 1 / table.classes) * is_large
            nats, cut = _best_cut(keys[order], surprises)
            if nats > (best.evidence if best else EVIDENCE):
                claim = _Claim(
                    Region((rival.w, held.w), centers, ranking, cut), nats, keys, is_wrong
                )
                # A region that holds a whole class is where that class lies.
                best = claim if table.can_fit(held.trust * ~claim.inside) else best
        return best

    def _with_fringe(self, held: Reading, claim: _Claim, rest: Reading) -> _Claim:
        """A group thins out at its edge. There its rows are few, but more than the fit expects."""
        table, outside = self._table, held.trust * ~claim.inside
        scores = self._scores(rest)
        expected = table.calibrated(scores, outside).chances(scores, table.labels)[1]
        order = _ranked(claim.keys, outside)
        gains = np.log(1 - _FRINGE + _FRINGE * claim.errors / expected) * table.evidence
        is_allowed = np.cumsum((table.counts * claim.errors)[order]) <= table.spare(rest.trust)
        nats, cut = _best_cut(claim.keys[order], np.cumsum(gains[order]) * is_allowed)
        wider = attrs.evolve(claim, region=attrs.evolve(claim.region, cut=cut))
        return wider if nats > _GAIN / 2 and table.can_fit(held.trust * ~wider.inside) else claim

    def _gain(self, held: Reading, rest: Reading, claim: _Claim) -> float:
        """In log likelihood, if the region's labels follow a rule of their own."""
        table, weights = self._table, held.trust * self._table.evidence
        given = np.bincount(rest.scores.argmax(axis=1), table.counts * claim.wrong, table.classes)
        sizes = table.by_class(rest.trust)
        if np.any((given > sizes) | ((given > given.sum() / 2) & (sizes <= table.room))):
            return 0.0  # The class that would refute these rows could as well be the poison.
        wrong, others = weights * claim.wrong, float(weights @ (claim.inside & ~claim.wrong))
        inside = -_entropy(np.array([wrong.sum(), others]))
        # Wrong labels may all be one class, or all be the runner-up.
        ranks = np.argmax(np.argsort(-rest.scores, axis=1) == table.labels[:, None], axis=1)
        inside -= min(
            _entropy(np.bincount(each, wrong).astype(float)) for each in (ranks, table.labels)
        )
        # A hinge's scores are no log odds, so a judge stands in for each fit.
        outside, others_before = (
            table.calibrated(self._scores(fit), held.trust * ~claim.inside).merit
            for fit in (rest, held)
        )
        gain = outside + inside - _OTHER_ROW * others
        gain -= table.calibrated(self._scores(held), held.trust).merit
        harm = outside - others_before
        return min(gain, max(gain - _WRONG_ROW * float(wrong.sum()), harm - _GAIN))


def _ranked(keys: Array, weights: Array) -> Indices:
    present = np.flatnonzero(weights)
    return present[np.argsort(-keys[present])]


def _best_cut(keys: Array, nats: Array) -> tuple[float, float]:
    """The most nats after any of the ranked rows, and a key just below it. Ties stay whole."""
    nats = nats[:-1] * (-np.diff(keys) > 1e-9 * np.abs(keys[1:]))
    if not len(nats):
        return 0.0, np.inf
    return float(nats.max()), float(keys[nats.argmax() :][:2].mean())


def _entropy(counts: Array) -> float:
    return float(-scipy.special.xlogy(counts, counts / counts.sum()).sum())
