"""Warns that the answer rests on the rows that it dropped."""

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
from rsco_plugins.data_warnings import DroppedPatternWarning
from rsco_plugins.screening._tables import HUGE, is_table
from rsco_plugins.screening.diagnostics._base import FromTheSample

# The answer rests on what was dropped if it loses by this factor; by the second, that is not real.
_COSTLY, _ABSURD = 1.35, 1e3


@attrs.frozen
class DroppedPattern(FromTheSample):
    """Gives a `DroppedPatternWarning`. It leaves aside the rows that are known to be mere noise."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        rows = sample.everyone if answer.grouped is None else np.maximum(fit.trust, answer.grouped)
        if not is_table(sample.problem) or np.array_equal(rows, fit.trust):
            return None
        ordinary = sample.fit_one(rows, None if answer.grouped is None else fit)
        ours, theirs = (sample.mean(f.misfits, rows) + sample.tolerance for f in (fit, ordinary))
        noise = sample.dropped(rows) / sample.total
        return {"ratio": np.array(ours / max(theirs, 1 / HUGE)), "noise": np.array(noise)}

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        if _COSTLY < (ratio := float(measured["ratio"])) < _ABSURD:
            aside = float(measured["noise"]) + conclusion.in_bad_groups
            dropped = max(1 - conclusion.kept - aside, 0.0)
            yield DroppedPatternWarning(dropped=dropped, ratio=ratio)
