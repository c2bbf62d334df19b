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

# In nats: against a guess, since there are many regions to try; and against the fit to all rows.
EVIDENCE, _GAIN = 10.0, 5.0
# The price of each other row in a region. Where a model is merely wrong, many labels still fit it.
_A_ROW = 0.7
# A label is wrong if another class leads it by this.
_WRONG = 1.0
_REFITS = 3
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
        inside = _rankings(page, self.centers, *scores)[self.ranking] > self.cut
        return np.asarray(inside & _errs(page, scores[0]))


def _errs(page: Page, scores: Array) -> Mask:
    return leads(scores, page.labels) < -_WRONG


def _rankings(page: Page, centers: list[Array], rival: Array, held: Array) -> list[Array]:
    """Where the rival is surest, where the two fits differ most, and near the rival's errors."""
    runner_up, best = np.partition(rival, -2, axis=1)[:, -2:].T
    found = [best - runner_up, (rival - held).std(axis=1)]
    if rival.shape[1] == 2:
        found += [*rival.T, *(rival - held).T]
    return found + [-np.sum((dense(page.cells) - center) ** 2, axis=1) for center in centers]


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
            rivals, before = list(dict.fromkeys([*rivals, *self._challenge(held)])), held
            while found := self._best(held, rivals):
                claim = self._with_fringe(held, *found)
                rivals.append(held := table.fit(held.trust * ~claim.wrong, found[1]))
                self.groups.append(claim.region)
                self.outside = self.outside * ~claim.inside
            yield held
            if held is before:
                return

    def _best(self, held: Reading, rivals: list[Reading]) -> tuple[_Claim, Reading] | None:
        table, best, most = self._table, None, _GAIN
        claims = [claim for rival in rivals if (claim := self._claim(held, rival))]
        claims.sort(key=lambda claim: -claim.evidence)
        for first in list({claim.wrong.tobytes(): claim for claim in claims}.values())[:_REFITS]:
            # A fit to part of a group can mislead, so the fit to the rest must find it again.
            if claim := self._claim(held, table.fit(held.trust * ~first.wrong, held)):
                rest = table.fit(held.trust * ~claim.wrong, held)
                gain, size = self._gain(held, rest, claim), table.counts @ claim.wrong
                if gain > _GAIN and size > table.spare(held.trust):
                    self.too_large = max(self.too_large, table.dropped(rest.trust) / table.total)
                elif gain > most:
                    best, most = (claim, rest), gain
        return best

    def _claim(self, held: Reading, rival: Reading) -> _Claim | None:
        """The region in which the rival does most clearly worse than a guess."""
        table, page, best = self._table, self._table.page, None
        weights, is_wrong = (
            held.trust * table.evidence,
            _errs(page, rival.scores) & (held.trust > 0),
        )
        errors = held.trust * is_wrong * (1 - rival.trust)
        centers = [
            quantiles(dense(page.cells), errors * table.counts * (page.labels == label), 0.5)
            for label in table.largest_classes(errors)
        ]
        for ranking, keys in enumerate(_rankings(page, centers, rival.scores, held.scores)):
            order = _ranked(keys, weights)
            among, count = (np.cumsum(part[order]) for part in (weights, weights * is_wrong))
            nats, cut = _best_cut(keys[order], surprise(count, among, 1 - 1 / table.classes))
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
        if np.any(given > table.by_class(rest.trust)):
            return 0.0  # The rows that would refute so many could as well be the poison.
        wrong, others = weights * claim.wrong, float(weights @ (claim.inside & ~claim.wrong))
        inside = -_entropy(np.array([wrong.sum(), others]))
        # Wrong labels may all be one class, or all be the runner-up.
        ranks = np.argmax(np.argsort(-rest.scores, axis=1) == table.labels[:, None], axis=1)
        inside -= min(
            _entropy(np.bincount(each, wrong).astype(float)) for each in (ranks, table.labels)
        )
        # A hinge's scores are no log odds, so a judge stands in for each fit.
        outside = table.calibrated(self._scores(rest), held.trust * ~claim.inside).merit
        whole = table.calibrated(self._scores(held), held.trust).merit
        return outside + inside - _A_ROW * others - whole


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
