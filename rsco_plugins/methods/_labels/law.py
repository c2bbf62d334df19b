"""Trust is the chance that a label is right, and that its row's cells are."""

import functools
from collections.abc import Sequence
from typing import Protocol

import attrs
import numpy as np

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._statistics import Mask, quantile
from rsco_plugins.methods._labels.confusion import Confusion, Labelled
from rsco_plugins.methods._labels.crowds import Crowd, crowds
from rsco_plugins.methods._labels.evidence import CLEARLY
from rsco_plugins.methods._labels.judge import BentTerms, Hearing, Judge
from rsco_plugins.methods._labels.odd import oddest
from rsco_plugins.methods._labels.reader import Page, Reader, scores_of
from rsco_plugins.methods._labels.table import LabelTable
from rsco_plugins.methods._trust.table import PAGE

# The judge is fitted again at most so often, while the law gains so many nats.
_ROUNDS, _SETTLED = 4, 0.5
# Poison can make classes look separable, and their real overlap like noise. So one distrusted row
# is real a priori, and one more for so many rows that may be poison unseen; at most this share.
_UNSEEN, _HIGHEST_FLOOR = 100, 0.25


class Group(Protocol):
    """Rows that the tournament set apart, as a function of a row."""

    @property
    def fits(self) -> tuple[Array, ...]: ...

    def members(self, page: Page, /, *scores: Array) -> Mask:
        """`scores` are those of the page's rows, by each of `fits`."""


@attrs.frozen(eq=False)
class Law:
    """A function of a row, so it judges a table of any size in one pass.

    Attributes:
        known: The classes that the judge has seen.
        oddest: Rows that are odder are dropped.
        floor: The least trust in a label.
        spared: Labels with a higher chance keep their trust, since ε leaves no room to drop them.
    """

    reader: Reader
    groups: Sequence[Group]
    judge: Judge
    confusion: Confusion
    crowds: Sequence[Crowd]
    known: Mask
    oddest: float
    floor: float
    spared: float

    def trust(self, page: Page, scores: Array | None = None) -> Array:
        """Of rows in no group. `scores` are for rows that the judge has seen."""
        trust = np.where(page.spoiled(self.oddest), 0.0, 1.0)
        if not self.confusion.is_noisy:
            return trust
        scores = self.judge(page) if scores is None else scores
        right = _right(page, self.confusion.truths(scores, page.labels)[0], self.crowds)
        is_spared = (right > self.spared) | ~self.known[page.labels]
        return np.where(is_spared, trust, trust * (self.floor + (1 - self.floor) * right))

    @np.errstate(all="ignore")
    def __call__(self, block: Problem) -> Array:
        assert isinstance(block, TabularProblem)
        trust = np.sign(block.features.sample_weight)
        scores = [[scores_of(block, w) for w in group.fits] for group in self.groups]
        for at, page in self.reader.pages(block, PAGE):
            trust[at] *= self.trust(page)
            for group, own in zip(self.groups, scores, strict=True):
                trust[at] *= ~group.members(page, *(each[at] for each in own))
        return trust


@attrs.frozen(eq=False)
class Finding:
    """`free` has a rate for every pair of classes."""

    confusion: Confusion
    free: Confusion
    scores: Array
    judge: Judge

    @property
    def is_hinted(self) -> bool:
        """Whether some noise fits better than by chance, even if too little to pay for it."""
        count = len(self.free.matrix)
        by_chance = count * (count - 1) / 4  # In nats, for rates that cannot be negative.
        return self.confusion.is_noisy or self.free.merit > self.confusion.merit + by_chance


class Trial:
    """Fits the law to the rows `outside` any group, beginning with a judge of those in `trust`."""

    def __init__(self, table: LabelTable, hearing: Hearing, trust: Array, outside: Array) -> None:
        self._table, self._hearing, self._trust, self._outside = table, hearing, trust, outside
        self._weights = outside * table.evidence
        self._most = table.spare(trust) / table.total

    def finding(self, proposals: Sequence[Array]) -> Finding:
        table, hearing, trust = self._table, self._hearing, self._trust
        found = [self._first]
        if found[0].is_hinted and proposals:
            # A judge that learnt wrong labels can stay with them, so a proposal is a second start.
            starts = [np.minimum(trust, each) for each in proposals]
            merits = [self._labelled(hearing(each)[0]).uniform().merit for each in starts]
            found.append(self._settled(hearing, starts[np.argmax(merits)]))
        if (best := _best(found)).confusion.is_noisy and (terms := BentTerms.of(table)):
            hearing = Hearing(table, terms)
            right = best.confusion.chances(best.scores, table.labels)[0]
            bent = _best([self._settled(hearing, start) for start in (trust * right, trust)])
            # A floor of noise is a bend too, so here the wrong labels' price is paid back.
            if bent.confusion.merit > best.confusion.merit + best.confusion.toll + CLEARLY:
                return bent
        return best

    def first_trust(self) -> Array:
        """By the plainest judge alone."""
        found = self._first
        return self._trust * found.confusion.chances(found.scores, self._table.labels)[0]

    def law(self, found: Finding, groups: Sequence[Group]) -> Law:
        table, page, judge, confusion = self._table, self._table.page, found.judge, found.confusion
        truths, written = confusion.truths(found.scores, table.labels)
        # A wide table's judge is too rough to tell a crowd from chance.
        is_heard = confusion.is_noisy and table.reader.is_tall
        crowded = [*crowds(table, judge, truths * self._outside[:, None])] if is_heard else []
        right, cut = _right(page, truths, crowded), oddest(table, written)
        is_back = (page.oddness > 0) & ~page.spoiled(cut)
        doubts = np.maximum(self._trust, is_back) * (1 - right)
        wrong = float(table.evidence @ doubts)
        real = 1 + max(table.epsilon * table.evidence.sum() - wrong, 0) / _UNSEEN
        floor = min(real / (real + wrong), _HIGHEST_FLOOR)
        lost, room = (1 - floor) * doubts * table.counts, table.spare(self._trust)
        spared = quantile(right, lost, room / lost.sum()) * (1 - 1e-9) if lost.sum() > room else 1
        known = table.by_class(table.everyone) > 0
        return Law(table.reader, groups, judge, confusion, crowded, known, cut, floor, spared)

    def plainly_wrong(self, found: Finding) -> float:
        """The share of wrong labels if ε is no limit, and if they plainly exceed it; else 0."""
        if not found.confusion.is_noisy:
            return 0.0
        unbound = Labelled(found.scores, self._table.labels, self._weights, 0.5).best()[0]
        right = unbound.chances(found.scores, self._table.labels)[0]
        is_plain = unbound.merit > found.confusion.merit + CLEARLY
        return is_plain * float(self._weights @ (1 - right) / self._table.evidence.sum())

    @functools.cached_property
    def _first(self) -> Finding:
        return self._settled(self._hearing, self._trust)

    def _labelled(self, scores: Array) -> Labelled:
        return Labelled(scores, self._table.labels, self._weights, self._most)

    def _settled(self, hearing: Hearing, trust: Array) -> Finding:
        """Expectation-maximization. Each pair has its own rate until the end, or none is found."""
        found: list[Finding] = []
        for _ in range(1 + _ROUNDS):
            scores, judge = hearing(trust)
            found.append(last := Finding(*self._labelled(scores).best(), scores, judge))
            if len(found) == 1:
                is_rising = last.is_hinted
            else:
                gain = last.confusion.merit - found[-2].confusion.merit
                is_rising = last.confusion.is_noisy and gain > _SETTLED
            if not is_rising:
                break
            trust = self._trust * last.free.chances(scores, self._table.labels)[0]
        return _best(found)


def _right(page: Page, truths: Array, crowded: Sequence[Crowd]) -> Array:
    """The chance that each label is no random error."""
    right = truths[np.arange(len(truths)), page.labels]
    for crowd in crowded:
        right += truths[:, crowd.label] * (page.labels != crowd.label) * crowd.excess(page)
    return np.asarray(right.clip(max=1))


def _best(found: Sequence[Finding]) -> Finding:
    return max(found, key=lambda each: each.confusion.merit)
