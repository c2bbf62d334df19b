"""Warns that a few bad cells in each of many columns cost more rows than ε allows."""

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
    Sample,
    Screened,
)
from rsco_plugins.data_warnings import SpoiledCellsWarning
from rsco_plugins.screening._tables import is_table
from rsco_plugins.screening.diagnostics._base import FromTheSample, named


@attrs.frozen
class SpoiledCells(FromTheSample):
    """Gives a `SpoiledCellsWarning`."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        if not is_table(sample.problem) or not len(cells.flags.outlying):
            return None
        lost = (sample.everyone - fit.trust) * sample.counts / sample.total
        rows, columns = cells.flags.outlying.T
        by_column = np.bincount(columns, lost[rows]).astype(np.float64)
        return {"share": np.array(lost @ cells.flags.outlying_rows), "by_column": by_column}

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        share, by_column = float(measured["share"]), measured["by_column"]
        is_scattered = by_column.max() < share / 2 and by_column.sum() < 2 * share
        if share > conclusion.epsilon and is_scattered:
            columns = named(conclusion, np.flatnonzero(by_column))
            yield SpoiledCellsWarning(columns=columns, share=share)
