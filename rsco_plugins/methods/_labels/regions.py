"""Takes out of a tall table the regions whose wrong labels harm the fit to the other rows."""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import quantiles
from rsco_plugins.methods._labels.claims import Claim, Region, ranked
from rsco_plugins.methods._labels.judge import Hearing
from rsco_plugins.methods._labels.law import Trial
from rsco_plugins.methods._labels.reader import leads
from rsco_plugins.methods._labels.table import LabelTable, Reading
from rsco_plugins.methods._trust.table import ROOM

# The nats that all labels must gain if a region goes, and those outside it too.
_GAIN = 5.0
# The price of each right label in a region, since many labels fit a model that is merely wrong.
_OTHER_ROW = 0.7
# The share of wrong labels in a region that takes rows of a small class: real rows mingle.
_PURE = 0.85
_REFITS, _SPOTS = 6, 32


@attrs.frozen(eq=False)
class _Case:
    """A claim with its fringe, the fit to the `rest`, and what the labels `gain` by it."""

    claim: Claim
    rest: Reading
    gain: float


class Regions:
    """Takes out one region after another, while that makes the labels likelier."""

    def __init__(
        self, table: LabelTable, hearing: Hearing, challenge: Callable[[Reading], list[Reading]]
    ) -> None:
        self._table, self._hearing, self._challenge = table, hearing, challenge
        # A hinge's scores are no log odds, so a judge stands in for each fit.
        self._scores = functools.cache(lambda fit: hearing(fit.trust)[0])
        self._merit = functools.cache(lambda fit: self._likelihood(fit, fit.trust))
        self._lengths = np.linalg.norm(dense(table.page.cells), axis=1)
        self.groups: list[Region] = []
        self.outside, self.too_large = table.probable, 0.0

    def rounds(self) -> Iterator[Reading]:
        table = self._table
        rivals = [held := table.fit(table.probable)]
        while True:
            proposed, before = [*self._challenge(held), *self._own_witnesses(held)], held
            rivals = list(dict.fromkeys([*rivals, *proposed]))
            while case := self._best(held, rivals):
                rivals.append(held := case.rest)
                self.groups.append(case.claim.region)
                self.outside = self.outside * ~case.claim.inside
            yield held
            if held is before:
                return

    def trial(self, held: Reading) -> Trial:
        return Trial(self._table, self._hearing, held.trust, self.outside)

    def _own_witnesses(self, held: Reading) -> list[Reading]:
        """A tight or a far group holds the fit in place unless all of it is left out."""
        table, cells = self._table, dense(self._table.page.cells)
        weights, order = held.trust * table.counts, ranked(held.misfits, held.trust)
        # A spot's rows have about one loss, so even steps in the order of losses hit it.
        steps = (np.arange(_SPOTS) + 0.5) / _SPOTS * weights.sum()
        centers = cells[order[np.searchsorted(np.cumsum(weights[order]), steps)]]
        distances = scipy.spatial.distance.cdist(cells, centers)
        radii = quantiles(distances, weights, table.budget / table.total / 4)
        trusts = [table.without(held.trust, -distances[:, radii.argmin()], ROOM)]
        labels = table.largest_classes(held.trust * held.misfits)
        trusts += [self._without_outermost(held, label) for label in labels]
        return [table.fit(trust, held) for trust in trusts if table.can_fit(trust)]

    def _without_outermost(self, fit: Reading, label: int) -> Array:
        keys = np.where(self._table.labels == label, self._lengths, -1)
        return self._table.without(fit.trust, keys, ROOM)

    def _best(self, held: Reading, rivals: list[Reading]) -> _Case | None:
        table, found, weights = self._table, list[_Case](), held.trust * self._table.evidence
        self.too_large = 0.0  # Only the last search counts: a smaller region may explain as much.
        claims = [claim for rival in rivals if (claim := Claim.of(table, held, rival))]
        claims.sort(key=lambda claim: -claim.evidence)
        for first in list({claim.wrong.tobytes(): claim for claim in claims}.values())[:_REFITS]:
            # A fit to part of a group can mislead, so the fit to the rest must find it again.
            core = Claim.of(table, held, table.fit(held.trust * ~first.wrong, held))
            if not core:
                continue
            is_mixed = weights @ core.wrong < _PURE * weights @ core.inside
            if is_mixed and self._may_outnumber(held, core):
                continue
            if (case := self._case(held, core)).gain <= _GAIN or not self._stands(case):
                continue
            if table.counts @ case.claim.wrong <= table.spare(held.trust):
                found.append(case)
            else:
                self.too_large = max(self.too_large, table.dropped(case.rest.trust) / table.total)
        best = max(found, key=lambda case: case.gain, default=None)
        if not best or not self._may_outnumber(held, best.claim):
            return best
        # The poison may also fit better than the real rows, so of two groups the purer goes.
        wrong = best.claim.wrong
        apart = [case for case in found if case is best or not any(case.claim.wrong & wrong)]
        return max(apart, key=lambda case: case.claim.evidence / (weights @ case.claim.wrong))

    def _may_outnumber(self, held: Reading, claim: Claim) -> bool:
        """Whether poison could be most of the claim's classes, so that real rows look wrong."""
        table = self._table
        return bool(table.by_class(held.trust)[table.labels[claim.wrong]].max() <= 2 * table.budget)

    def _case(self, held: Reading, core: Claim) -> _Case:
        """Its gain is in log likelihood, if the labels in the core follow a rule of their own."""
        table, weights = self._table, held.trust * self._table.evidence
        rest = table.fit(held.trust * ~core.wrong, held)
        claim, inside = core.with_fringe(table, held, self._scores(rest))
        rest = table.fit(held.trust * ~claim.wrong, rest)
        wrong, right = weights * core.wrong, float(weights @ (core.inside & ~core.wrong))
        inside -= _entropy(np.array([wrong.sum(), right])) + _OTHER_ROW * right
        # Wrong labels may all be one class, or all be the runner-up.
        ranks = np.argmax(np.argsort(-rest.scores, axis=1) == table.labels[:, None], axis=1)
        inside -= min(
            _entropy(np.bincount(each, wrong).astype(float)) for each in (ranks, table.labels)
        )
        after = self._likelihood(rest, others := held.trust * ~claim.inside)
        # A rule of their own explains any rows better, so those that harm no others stay.
        does_harm = self._stated(rest, others) > self._stated(held, others) + _GAIN
        return _Case(claim, rest, inside + after - self._merit(held) if does_harm else 0.0)

    def _likelihood(self, fit: Reading, rows: Array) -> float:
        return self._table.calibrated(self._scores(fit), rows).merit

    def _stated(self, fit: Reading, rows: Array) -> float:
        """The log likelihood with no calibration, since a fit that is too unsure is harmed too."""
        logs = scipy.special.log_softmax(self._scores(fit), axis=1)
        return float((rows * self._table.evidence) @ logs[np.arange(len(logs)), self._table.labels])

    def _stands(self, case: _Case) -> bool:
        """The verdict may not rest on so few far rows, or so small a class, as may be poison."""
        table, given = self._table, case.rest.scores.argmax(axis=1)
        label = int(np.bincount(given, table.counts * case.claim.wrong).argmax())
        trust, is_wrong = self._without_outermost(case.rest, label), given != label
        if table.by_class(trust)[label] > 0:
            is_wrong = leads(table.fit(trust, case.rest).scores, table.labels) < 0
        return bool(np.average(is_wrong, weights=table.counts * case.claim.wrong) > 1 / 2)


def _entropy(counts: Array) -> float:
    return float(-scipy.special.xlogy(counts, counts / counts.sum()).sum())
