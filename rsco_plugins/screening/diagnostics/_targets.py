"""Warns that the dropped rows hold much of what a regression is to predict."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Candidate,
    CellModel,
    Conclusion,
    Contract,
    DataWarning,
    LinkedLoss,
    Problem,
    Sample,
    Screened,
    SmoothLoss,
)
from rsco_plugins.data_warnings import DroppedTailWarning, DroppedTotalWarning
from rsco_plugins.screening._tables import HUGE, as_table, is_regression
from rsco_plugins.screening.diagnostics._base import all_and_trusted

# The answer rests on what was dropped if that held these shares of the total, or of a tail.
_OF_THE_TOTAL, _OF_A_TAIL = 0.05, 1 / 6


@attrs.frozen
class DroppedTotal:
    """Gives a `DroppedTotalWarning`, for a smooth loss and targets that are never negative."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        table = as_table(sample.problem)
        applies = is_regression(table) and isinstance(table.loss, SmoothLoss)
        return {} if applies and not sample.counts @ (table.targets < 0) else None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        loss, y, z = (table := as_table(block)).loss, table.targets, table.predictions(w)
        expected = loss.inverse_link(z) if isinstance(loss, LinkedLoss) else z
        values = np.array([y, expected.clip(0), y < 0]).clip(-HUGE, HUGE)
        return np.asarray(values @ all_and_trusted(block, trust).T)

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        (total, trusted), expected, negative = means
        lost = total - trusted - (expected[0] - expected[1])
        if not negative[0] and lost > _OF_THE_TOTAL * total:
            yield DroppedTotalWarning(
                dropped=1 - conclusion.kept,
                of_total=float(1 - trusted / total),
                shortfall=float(lost / total),
            )


@attrs.frozen
class DroppedTail:
    """Gives a `DroppedTailWarning`, for a regression whose loss has a kink."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        table = as_table(sample.problem)
        return {} if is_regression(table) and not isinstance(table.loss, SmoothLoss) else None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        table = as_table(block)
        slopes = table.loss.slopes(table.predictions(w), table.targets)
        return np.asarray(np.array([slopes < 0, slopes > 0]) @ all_and_trusted(block, trust).T)

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        beyond, trusted = map(float, min(means, key=lambda side: side[1]))
        if (share := trusted / conclusion.kept) < min(1 / 3, (1 - _OF_A_TAIL) * beyond):
            yield DroppedTailWarning(
                of_tail=1 - trusted / beyond, beyond=beyond, trusted_beyond=share
            )
