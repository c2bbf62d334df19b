"""The region of a tall table in which a witness finds most labels wrong.

Any row of a rare class looks wrong, so a row's own label may not put it in a region.
"""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask, quantiles
from rsco_plugins.methods._labels.evidence import CLEARLY, EVIDENCE, surprise
from rsco_plugins.methods._labels.reader import Page, leads
from rsco_plugins.methods._labels.table import LabelTable, Reading

# A label is wrong if another class leads it by this; in a large spot, by anything.
_WRONG = 1.0
# The share of wrong labels in a region's fringe.
_FRINGE = 0.15


@attrs.frozen(eq=False)
class Region:
    """The rows above `cut` in one of the `_rankings`, if the first of `fits` gets them wrong."""

    fits: tuple[Array, ...]
    centers: list[Array]
    ranking: int
    margin: float
    cut: float

    def members(self, page: Page, /, *scores: Array) -> Mask:
        keys = _rankings(page, self.centers, *scores)[self.ranking]
        return np.asarray((keys > self.cut) & (leads(scores[0], page.labels) < -self.margin))


def _rankings(page: Page, centers: list[Array], rival: Array, held: Array) -> list[Array]:
    """Near each center; in its direction; where the rival is surest; where the two fits differ."""
    cells, (runner_up, best) = dense(page.cells), np.partition(rival, -2, axis=1)[:, -2:].T
    lengths = np.linalg.norm(cells, axis=1) + 1e-9
    return [
        *(-np.sum((cells - center) ** 2, axis=1) for center in centers),
        *(cells @ center / lengths for center in centers),
        best - runner_up,
        (rival - held).std(axis=1),
        *([*rival.T, *(rival - held).T] if rival.shape[1] == 2 else []),
    ]


@attrs.frozen(eq=False)
class Claim:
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

    @staticmethod
    def of(table: LabelTable, held: Reading, rival: Reading) -> "Claim | None":
        """The region in which the rival does most clearly worse than a guess."""
        page, best = table.page, None
        weights, own = held.trust * table.evidence, leads(rival.scores, page.labels)
        errors = held.trust * (own < 0) * (1 - rival.trust)
        centers = [
            quantiles(dense(page.cells), errors * table.counts * (page.labels == label), 0.5)
            for label in table.largest_classes(errors)
        ]
        for ranking, keys in enumerate(_rankings(page, centers, rival.scores, held.scores)):
            among = np.cumsum(weights[order := ranked(keys, weights)])
            for margin in (_WRONG, 0.0) if ranking < len(centers) else (_WRONG,):
                count = np.cumsum((weights * (is_wrong := (own < -margin) & (weights > 0)))[order])
                is_large = count >= (0 if margin else table.epsilon * weights.sum() / 2)
                surprises = surprise(count, among, 1 - 1 / table.classes) * is_large
                nats, cut = _best_cut(keys[order], surprises)
                if nats > (best.evidence if best else EVIDENCE):
                    region = Region((rival.w, held.w), centers, ranking, margin, cut)
                    # A region that holds a whole class is where that class lies.
                    if table.can_fit(held.trust * (keys <= cut)):
                        best = Claim(region, nats, keys, is_wrong)
        return best

    def with_fringe(self, table: LabelTable, held: Reading, scores: Array) -> tuple["Claim", float]:
        """A group thins out at its edge. There its rows are few, but more than `scores` expect.

        Also returns the log likelihood of the labels in the fringe.
        """
        outside, spare = held.trust * ~self.inside, table.spare(held.trust * ~self.wrong)
        expected = table.calibrated(scores, outside).chances(scores, table.labels)[1]
        order = ranked(self.keys, outside)
        gains = np.log(1 - _FRINGE + _FRINGE * self.errors / expected) * table.evidence
        is_allowed = np.cumsum((table.counts * self.errors)[order]) <= spare
        nats, cut = _best_cut(self.keys[order], np.cumsum(gains[order]) * is_allowed)
        wider = attrs.evolve(self, region=attrs.evolve(self.region, cut=cut))
        if nats <= CLEARLY or not table.can_fit(held.trust * ~wider.inside):
            return self, 0.0
        return wider, nats + float((outside * wider.inside * table.evidence) @ np.log(expected))


def ranked(keys: Array, weights: Array) -> Indices:
    present = np.flatnonzero(weights)
    return present[np.argsort(-keys[present])]


def _best_cut(keys: Array, nats: Array) -> tuple[float, float]:
    """The most nats after any of the ranked rows, and a key just below it. Ties stay whole."""
    nats = nats[:-1] * (-np.diff(keys) > 1e-9 * np.abs(keys[1:]))
    if not len(nats):
        return 0.0, np.inf
    return float(nats.max()), float(keys[nats.argmax() :][:2].mean())
