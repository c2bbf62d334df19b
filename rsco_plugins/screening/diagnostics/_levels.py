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
from rsco_plugins.screening._tables import HUGE, as_table, filled_columns, has_labels, is_table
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
        ranges = (profile := sample.shared(CellProfile)).ranges
        if has_labels(sample.problem):  # A column of two values is a level. A word's count is none.
            columns, effects = ranges.sparse[ranges.thirds[ranges.sparse] == 1], {}
        else:
            columns = ranges.sparse
            steps = np.where(ranges.thirds > 0, np.ptp(ranges.pairs, axis=0), ranges.scale)
            effects = (
                {"steps": steps[columns], "spread": _spread(sample, fit)} if len(columns) else {}
            )
        # The commoner value comes first.
        values = np.where(ranges.thirds, ranges.pairs, [[0], [1]])[:, columns]
        sizes = (
            _weight_at(profile.cells[:, columns], each, sample.counts[None]) for each in values
        )
        values = np.where(np.less(*sizes) & (ranges.thirds[columns] > 0), values[::-1], values)
        return {"columns": 1.0 * columns, "values": values, **effects} if len(columns) else None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        """For the cells with the rarer value, for those without the usual one, and for all cells.

        Each has their weight, their trusted weight, and in a regression their trusted predictions.
        """
        table, (usual, rare) = as_table(block), measured["values"]
        columns, filled = measured["columns"].astype(np.intp), filled_columns(block)
        cells, weights = table.cells()[:, columns], all_and_trusted(block, trust)
        if isinstance(cells, np.ndarray):  # A cell that was filled in shows no level.
            for place in np.flatnonzero(np.isin(columns, [*filled])):
                cells[~np.isin(cells[:, place], filled[columns[place]]), place] = usual[place]
        if "steps" in measured:
            weights = np.vstack([weights, weights[1] * table.predictions(w).clip(-HUGE, HUGE)])
        whole = np.outer(weights.sum(axis=1), np.ones(len(rare)))
        others = whole - _weight_at(cells, usual, weights)
        return np.array([_weight_at(cells, rare, weights), others, whole])

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        (rare, others, _), columns, rows = means, measured["columns"], conclusion.rows
        if "steps" in measured:
            is_level = np.isclose(rare[1], others[1]) & (rare[0] > 1.5 / rows)
        else:
            is_level = rare[0] * rows >= SHARED
        mostly, values = is_level & (rare[1] < rare[0] / 2), measured["values"][1]
        for value in np.unique(values[mostly]).tolist():
            names = named(conclusion, columns[mostly & (values == value)])
            yield DroppedLevelWarning(columns=names, value=value)
        if "steps" in measured:
            yield from _extreme(measured, means, mostly, conclusion)


def _extreme(
    measured: Mapping[str, Array], means: Array, is_dropped: Mask, conclusion: Conclusion
) -> Iterator[DataWarning]:
    columns, kept, rows = measured["columns"].astype(np.intp), conclusion.kept, conclusion.rows
    (rare, (_, shares, sums), whole), (usual, other) = means, measured["values"]
    effects = np.abs(conclusion.w[columns] * measured["steps"]) / measured["spread"]
    # In a table with no bad row, only a level that outweighs all else is worth a look.
    is_suspect = ((1 - kept) * rows >= 2) | (effects * np.sqrt(shares.clip(0)) > 2)
    is_rare = ~is_dropped & (shares * rows > 0.5) & (shares <= ROOM * conclusion.epsilon)
    # Beside an extreme reference level, each ordinary one has a huge coefficient.
    is_level = np.isclose(rare[1], shares)
    gaps = np.abs(sums - shares * whole[2] / kept) / measured["spread"]
    is_suspect &= ~is_level | (gaps > _EXTREME / 2 * shares)
    taken, is_marked = is_rare & is_suspect & (effects > _EXTREME), is_level & (usual == 0)
    keys = [
        None if marked else float(u)
        for marked, u in zip(is_marked & (other == 1), usual, strict=True)
    ]
    for key in dict.fromkeys(keys[at] for at in np.flatnonzero(taken)):
        own = taken & np.array([each == key for each in keys])
        names = named(conclusion, columns[own])
        yield ExtremeLevelWarning(columns=names, share=float(shares[own].max()), usual=key)


def _spread(sample: Sample, fit: Candidate) -> Array:
    """Of the trusted targets, in the units of a prediction."""
    table, profile = as_table(sample.problem), sample.shared(TargetProfile)
    z, weights = fit.predictions.clip(-HUGE, HUGE), fit.trust * sample.counts
    errors = profile.residuals(table, z)[0] / profile.residuals.rates(table, z)
    parts = np.nan_to_num([errors, z - quantile(z, weights, 0.5)])
    return np.array(
        np.hypot(*quantiles(np.abs(parts.T), weights, 0.5)) / MAD + 1e-6 * profile.spread
    )


def _weight_at(cells: Block, values: Array, weights: Array) -> Array:
    """Of the rows that have each column's value."""
    if isinstance(cells, np.ndarray):
        return np.asarray(weights @ (cells == values))
    # Where the value is 0, it is the other cells that are stored.
    marks, own = cells.copy(), values[cells.indices]
    marks.data = 1.0 * np.where(own == 0, cells.data != 0, cells.data == own)
    found = np.asarray(weights @ marks)
    return np.where(values == 0, weights.sum(axis=1, keepdims=True) - found, found)
