"""What the searches among labels share: their challengers, and the hand-over of what they removed.

Leaving out a classifier's errors always makes it look better, so regret decides nothing there.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import attrs
import numpy as np

from rsco_core import Array, Candidate, Problem, Sample, Screened, Start
from rsco_plugins._statistics import Mask
from rsco_plugins.screening._labels.blocks import LabelBlock, Standardizer, scores_of
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._tables import as_table

# A proposal is only compared with, so it may leave out more than any answer. In a wide table it
# must have room for real clusters too: this share of the rows.
_SURPLUS, _WIDE_SHARE = 1.6, 0.1


class Group(Protocol):
    """Rows that a search set apart, as a function of a row."""

    @property
    def fits(self) -> tuple[Array, ...]: ...

    def members(self, block: LabelBlock, /, *scores: Array) -> Mask:
        """`scores` are those of the block's rows, by each of `fits`."""


@attrs.frozen(eq=False)
class Removal:
    """What a search has done after a round.

    Attributes:
        fit: To the unflagged rows, less those that the `groups` remove.
        outside: 1 for each unflagged row that lies in no group, with a right label or not.
        proposed: The challengers' fits in this round.
        too_large: The share of the rows that would have gone if ε had left room; or 0.
    """

    fit: Candidate
    groups: Sequence[Group]
    outside: Array
    proposed: Sequence[Candidate]
    too_large: float = 0.0


def challenged(sample: Sample, fit: Candidate) -> list[Candidate]:
    least = 0 if sample.is_tall else _WIDE_SHARE * sample.total / sample.budget
    return sample.proposals(sample.contest(fit, max(_SURPLUS, least)))


def concluded(
    rows: LabelRows, rounds: Iterator[Removal], reweight: Callable[[Start], Screened]
) -> Screened:
    """Runs the rounds, and lets the outlier model judge the rows that they leave."""
    sample = rows.sample
    first = sample.fit_one(rows.unflagged)
    for last in itertools.islice(rounds, sample.rounds):
        sample.report(last.fit)
    removed = rows.unflagged - last.fit.trust
    rule = functools.partial(_members, rows.standardizer, last.groups)
    found = reweight(Start(last.fit, removed, rows.unflagged - last.outside, last.proposed, rule))
    trust, chances = found.trust, found.chances
    if not rows.can_fit(trust):
        trust = chances = last.fit.trust
    sample.fit_one(trust, last.fit)  # It is remembered, and this is the best start for it.
    return attrs.evolve(
        found,
        trust=trust,
        chances=chances,
        plainly_bad=lambda: found.plainly_bad() + last.too_large,
        grouped=removed,
        rivals=[first],
    )


def _members(standardizer: Standardizer, groups: Sequence[Group], problem: Problem) -> Array:
    table, is_member = as_table(problem), np.zeros(problem.n_samples, bool)
    scores = [[scores_of(table.predictions(w)) for w in group.fits] for group in groups]
    for at, block in standardizer.blocks(table):
        for group, own in zip(groups, scores, strict=True):
            is_member[at] |= group.members(block, *(each[at] for each in own))
    return is_member.astype(np.float64)
