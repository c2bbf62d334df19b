"""Warnings about the rows of a regression, each with its number and the next step."""

from collections.abc import Iterator
from typing import cast

import attrs
import numpy as np

from rsco_core import Array, LinkedLoss, Problem, SmoothLoss, TabularProblem
from rsco_plugins.methods._trust.audit import Audit, mostly_dropped
from rsco_plugins.methods._trust.cells import Ranges
from rsco_plugins.methods._trust.table import HUGE, ROOM

# The answer rests on what was dropped if that held these shares of the total, or of a tail.
_OF_THE_TOTAL, _OF_A_TAIL = 0.05, 1 / 6
# A level's effect is extreme at so many standard deviations of the targets.
_EXTREME = 5.0


@attrs.frozen(eq=False)
class RegressionAudit(Audit):
    """Also tallies the targets and the levels.

    Attributes:
        spread: Of the targets, in the units of a prediction.
        spoiled, bad_cells: The share of rows dropped with an improbable cell, and in each column.
    """

    ranges: Ranges
    spread: float
    spoiled: float
    bad_cells: Array

    @np.errstate(all="ignore")
    def tally(self, block: Problem, w: Array, trust: Array) -> tuple[Array, ...]:
        table = cast(TabularProblem, block)
        loss, y, z = table.loss, table.targets, table.predictions(w)
        weights = table.features.sample_weight * np.array([trust * 0 + 1, trust])
        means = loss.inverse_link(z) if isinstance(loss, LinkedLoss) else z
        slopes = 0 * y if isinstance(loss, SmoothLoss) else loss.slopes(z, y)
        of_targets = np.array([y, means.clip(0), y < 0, slopes < 0, slopes > 0]).clip(-HUGE, HUGE)
        return (
            weights.sum(axis=1),
            of_targets @ weights.T,
            np.array([weights @ marks for marks in self.ranges.levels(table.cells())]),
        )

    def _others(self, shares: tuple[Array, ...], w: Array, epsilon: float) -> Iterator[str]:
        kept = shares[0][1]
        yield from _of_targets(shares[1], kept)
        yield from _of_cells(self.bad_cells, self.spoiled, epsilon)
        yield from self._of_levels(shares[2], w, kept, epsilon)

    def _of_levels(self, sums: Array, w: Array, kept: float, epsilon: float) -> Iterator[str]:
        ranges = self.ranges
        (ones, used), columns = sums, ranges.sparse
        is_level = np.isclose(ones[1], used[1]) & (ones[0] > 1.5 / self.rows)
        if (mostly := is_level & (ones[1] < ones[0] / 2)).any():
            yield mostly_dropped(ranges.listed(columns[mostly]))
        shares = np.minimum(used[1], kept - used[1])  # The rare level may be the zeros.
        steps = np.where(ranges.strays > 0, np.ptp(ranges.pairs, axis=0), ranges.scale)
        effects = np.abs(w[columns] * steps[columns]) / self.spread
        # In a table with no bad row, only a level that outweighs all else is worth a look.
        is_suspect = ((1 - kept) * self.rows >= 2) | (effects * np.sqrt(shares.clip(0)) > 2)
        is_rare = ~mostly & (shares * self.rows > 0.5) & (shares <= ROOM * epsilon)
        if (taken := is_rare & is_suspect & (effects > _EXTREME)).any():
            yield (
                f"The level in column {ranges.listed(columns[taken])} has an extreme effect, and "
                f"only {shares[taken].max():.1%} of the rows. They could all be bad: look at them."
            )


def _of_targets(sums: Array, kept: float) -> Iterator[str]:
    y, means, negative, *sides = sums
    lost = y[0] - y[1] - (means[0] - means[1])
    if not (negative[0] or np.any(sides)) and lost > _OF_THE_TOTAL * y[0]:
        yield (
            f"The dropped rows, {1 - kept:.1%} of all, hold {1 - y[1] / y[0]:.0%} of the target's "
            f"total. If they are real, the predicted total is {lost / y[0]:.0%} too low: look at "
            "them, and if so lower epsilon."
        )
    beyond, trusted = min(sides, key=lambda side: side[1])
    if trusted / kept < min(1 / 3, (1 - _OF_A_TAIL) * beyond):
        yield (
            f"The dropped rows are {1 - trusted / beyond:.0%} of the tail beyond the fitted "
            f"quantile. If they are real, {beyond:.1%} of the rows lie beyond it, and not "
            f"{trusted / kept:.1%}: look at them, and if so lower epsilon."
        )


def _of_cells(by_column: Array, spoiled: float, epsilon: float) -> Iterator[str]:
    if spoiled > epsilon and by_column.max() < spoiled / 2 and by_column.sum() < 2 * spoiled:
        yield (
            f"{np.count_nonzero(by_column)} columns each have a few improbable cells, which "
            f"together spoil {spoiled:.0%} of the rows. Only whole rows can be dropped: mend or "
            "impute those cells, or raise epsilon."
        )
