"""Warns of a level that was mostly dropped, and of one that could be all poison."""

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
    Problem,
    Sample,
    Screened,
)
from rsco_plugins._data.rows import Block
from rsco_plugins._statistics import MAD, Mask, quantile, quantiles
from rsco_plugins.data_warnings import DroppedLevelWarning, ExtremeLevelWarning
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening._profiles import CellProfile, TargetProfile
from rsco_plugins.screening._ranges import SHARED
from rsco_plugins.screening._tables import HUGE, as_table, has_labels, is_table
from rsco_plugins.screening.diagnostics._base import all_and_trusted, named

# A level's effect is extreme at so many standard deviations of the targets.
_EXTREME = 5.0


@attrs.frozen
class RareLevels:
    """Gives a `DroppedLevelWarning`, and for a regression an `ExtremeLevelWarning`."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        if not is_table(sample.problem):
            return None
        ranges = sample.shared(CellProfile).ranges
        if has_labels(sample.problem):  # A column of two values is a level. A word's count is none.
            columns, effects = ranges.sparse[ranges.thirds[ranges.sparse] == 1], {}
        else:
            columns = ranges.sparse
            steps = np.where(ranges.thirds > 0, np.ptp(ranges.pairs, axis=0), ranges.scale)
            effects = {"steps": steps[columns] / _spread(sample, fit)} if len(columns) else {}
        values = np.where(ranges.thirds, np.sort(ranges.pairs, axis=0), [[0], [1]])[:, columns]
        return {"columns": 1.0 * columns, "values": values, **effects} if len(columns) else None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        """The weight of the cells that stand for 1, and of those that do not stand for 0."""
        cells, (zero, one) = as_table(block).cells(), measured["values"]
        cells, weights = (
            cells[:, measured["columns"].astype(np.intp)],
            all_and_trusted(block, trust),
        )
        sums = [_weight_at(cells, one, weights)]
        if "steps" in measured:
            sums += [weights.sum(axis=1, keepdims=True) - _weight_at(cells, zero, weights)]
        return np.array(sums)

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        ones, columns, rows = means[0], measured["columns"], conclusion.rows
        if "steps" in measured:
            is_level = np.isclose(ones[1], means[1][1]) & (ones[0] > 1.5 / rows)
        else:
            is_level = ones[0] * rows >= SHARED
        if (mostly := is_level & (ones[1] < ones[0] / 2)).any():
            yield DroppedLevelWarning(columns=named(conclusion, columns[mostly]))
        if "steps" in measured:
            yield from _extreme(measured, means[1][1], mostly, conclusion)


def _extreme(
    measured: Mapping[str, Array], used: Array, is_dropped: Mask, conclusion: Conclusion
) -> Iterator[DataWarning]:
    columns, kept, rows = measured["columns"].astype(np.intp), conclusion.kept, conclusion.rows
    shares = np.minimum(used, kept - used)  # The rare level may be the zeros.
    effects = np.abs(conclusion.w[columns] * measured["steps"])
    # In a table with no bad row, only a level that outweighs all else is worth a look.
    is_suspect = ((1 - kept) * rows >= 2) | (effects * np.sqrt(shares.clip(0)) > 2)
    is_rare = ~is_dropped & (shares * rows > 0.5) & (shares <= ROOM * conclusion.epsilon)
    if (taken := is_rare & is_suspect & (effects > _EXTREME)).any():
        share = float(shares[taken].max())
        yield ExtremeLevelWarning(columns=named(conclusion, columns[taken]), share=share)


def _spread(sample: Sample, fit: Candidate) -> float:
    """Of the trusted targets, in the units of a prediction."""
    table, profile = as_table(sample.problem), sample.shared(TargetProfile)
    z, weights = fit.predictions.clip(-HUGE, HUGE), fit.trust * sample.counts
    errors = profile.residuals(table, z)[0] / profile.residuals.rates(table, z)
    parts = np.nan_to_num([errors, z - quantile(z, weights, 0.5)])
    return float(np.hypot(*quantiles(np.abs(parts.T), weights, 0.5)) / MAD + 1e-6 * profile.spread)


def _weight_at(cells: Block, values: Array, weights: Array) -> Array:
    """Of the rows that have each column's value."""
    if isinstance(cells, np.ndarray):
        return np.asarray(weights @ (cells == values))
    # Where the value is 0, it is the other cells that are stored.
    marks, own = cells.copy(), values[cells.indices]
    marks.data = 1.0 * np.where(own == 0, cells.data != 0, cells.data == own)
    found = np.asarray(weights @ marks)
    return np.where(values == 0, weights.sum(axis=1, keepdims=True) - found, found)
