"""The region of a tall table in which a subset fit finds most labels wrong.

Any row of a rare class looks wrong, so a row's own label may not put it in a region.
"""

import attrs
import numpy as np

from rsco_core import Array, Candidate
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask, quantiles
from rsco_plugins.screening._labels.blocks import LabelBlock, leads
from rsco_plugins.screening._labels.evidence import CLEARLY, EVIDENCE, surprise
from rsco_plugins.screening._labels.rows import LabelRows

# A label is wrong if another class leads it by this; in a large spot, by anything.
_WRONG = 1.0


@attrs.frozen(eq=False)
class LabelRegion:
    """The rows above `cut` in one of the `_rankings`, if the first of `fits` gets them wrong."""

    fits: tuple[Array, ...]
    centers: list[Array]
    ranking: int
    margin: float
    cut: float

    def members(self, block: LabelBlock, /, *scores: Array) -> Mask:
        keys = _rankings(block, self.centers, *scores)[self.ranking]
        return np.asarray((keys > self.cut) & (leads(scores[0], block.labels) < -self.margin))


def _rankings(block: LabelBlock, centers: list[Array], rival: Array, current: Array) -> list[Array]:
    """Near each center; in its direction; where the rival is surest; where the two fits differ."""
    cells, (runner_up, best) = dense(block.cells), np.partition(rival, -2, axis=1)[:, -2:].T
    lengths = np.linalg.norm(cells, axis=1) + 1e-9
    return [
        *(-np.sum((cells - center) ** 2, axis=1) for center in centers),
        *(cells @ center / lengths for center in centers),
        best - runner_up,
        (rival - current).std(axis=1),
        *([*rival.T, *(rival - current).T] if rival.shape[1] == 2 else []),
    ]


@attrs.frozen(eq=False)
class CandidateRegion:
    """A region, with the `keys` of the sample's rows in its ranking, and the rival's errors."""

    region: LabelRegion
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
    def of(rows: LabelRows, current: Candidate, rival: Candidate) -> "CandidateRegion | None":
        """The region in which the rival does most clearly worse than a guess."""
        sample, block, rival_scores = rows.sample, rows.block, rows.scores(rival)
        weights, own = current.trust * rows.evidence, leads(rival_scores, block.labels)
        errors, chance = current.trust * (own < 0) * (1 - rival.trust), 1 - 1 / rows.classes
        # A region has no more evidence than its wrong labels would have alone.
        sure, any_wrong, large = (
            weights @ (own < -_WRONG),
            weights @ (own < 0),
            sample.epsilon * weights.sum() / 2,
        )
        if -np.log(chance) * (any_wrong if any_wrong >= large else sure) <= EVIDENCE:
            return None
        centers = [
            quantiles(dense(block.cells), errors * sample.counts * (block.labels == label), 0.5)
            for label in rows.largest_classes(errors)
        ]
        keys = np.array(_rankings(block, centers, rival_scores, rows.scores(current)))
        present = np.flatnonzero(weights)
        orders = present[np.argsort(-keys[:, present])]
        # Further on, even all the wrong labels would be no more than a guess gives.
        orders = orders[
            :, : int(min(any_wrong / chance / weights[present].min(), len(present))) + 2
        ]
        # Each ranking with the margin, and those near a center without it too.
        rankings = np.sort(np.append(np.arange(len(keys)), np.arange(len(centers))))
        margins = _WRONG * (np.diff(rankings, prepend=-1)[:, None] > 0)
        held = weights[orders := orders[rankings]]
        wrong = held * (own[orders] < -margins)
        count, among = np.cumsum(wrong, axis=1), np.cumsum(held, axis=1)
        # Only where most labels so far are wrong can a region end.
        is_end = (count > chance * among) & (count >= large * (margins == 0))
        surprises = np.zeros(count.shape)
        surprises[is_end] = surprise(count[is_end], among[is_end], chance)
        best = None
        for at in np.flatnonzero(surprises.max(axis=1) > EVIDENCE):
            ranking, margin = int(rankings[at]), float(margins[at, 0])
            nats, cut = _best_cut(keys[ranking, orders[at]], surprises[at])
            # A region that holds a whole class is where that class lies.
            if nats > (best.evidence if best else EVIDENCE) and rows.can_fit(
                current.trust * (keys[ranking] <= cut)
            ):
                region = LabelRegion((rival.w, current.w), centers, ranking, margin, cut)
                best = CandidateRegion(region, nats, keys[ranking], (own < -margin) & (weights > 0))
        return best

    def with_boundary(
        self, rows: LabelRows, current: Candidate, scores: Array, share: float
    ) -> tuple["CandidateRegion", float]:
        """A group thins out at its edge. There its rows are few, but more than `scores` expect.

        This `share` of the labels in such a boundary is wrong. Also returns their log likelihood.
        """
        outside, spare = current.trust * ~self.inside, rows.spare(current.trust * ~self.wrong)
        expected = rows.calibrated(scores, outside).chances(scores, rows.labels)[1]
        order = ranked(self.keys, outside)
        gains = np.log(1 - share + share * self.errors / expected) * rows.evidence
        is_allowed = np.cumsum((rows.sample.counts * self.errors)[order]) <= spare
        nats, cut = _best_cut(self.keys[order], np.cumsum(gains[order]) * is_allowed)
        wider = attrs.evolve(self, region=attrs.evolve(self.region, cut=cut))
        if nats <= CLEARLY or not rows.can_fit(current.trust * ~wider.inside):
            return self, 0.0
        return wider, nats + float((outside * wider.inside * rows.evidence) @ np.log(expected))


def ranked(keys: Array, weights: Array) -> Indices:
    present = np.flatnonzero(weights)
    return present[np.argsort(-keys[present])]


def _best_cut(keys: Array, nats: Array) -> tuple[float, float]:
    """The most nats after any of the ranked rows, and a key just below it. Ties stay whole."""
    nats = nats[:-1] * (-np.diff(keys) > 1e-9 * np.abs(keys[1:]))
    if not len(nats):
        return 0.0, np.inf
    return float(nats.max()), float(keys[nats.argmax() :][:2].mean())
