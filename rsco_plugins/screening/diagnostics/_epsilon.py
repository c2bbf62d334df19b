"""Warns that ε does not suit the share of bad rows."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import attrs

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
from rsco_plugins.data_warnings import EpsilonTooSmallWarning, EpsilonUnderOneRowWarning
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening.diagnostics._base import FromTheSample

# A real row or two is found beside exactly ε of bad ones.
_SLACK = 1.02


@attrs.frozen
class EpsilonTooSmall(FromTheSample):
    """Gives an `EpsilonTooSmallWarning`, or if εn < 1 an `EpsilonUnderOneRowWarning`."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        return {}

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        epsilon, rows = conclusion.epsilon, conclusion.rows
        # ε bounds the bad rows among those of the honest sources.
        bad, dropped, plainly_bad = (
            (share - conclusion.in_bad_groups) / (1 - conclusion.in_bad_groups)
            for share in (conclusion.contamination, 1 - conclusion.kept, conclusion.plainly_bad)
        )
        if epsilon * rows < 1:
            if errors := int(plainly_bad * rows + 0.5):
                yield EpsilonUnderOneRowWarning(epsilon=epsilon, errors=errors, rows=rows)
        elif bad > _SLACK * epsilon + 1 / rows or dropped > ROOM * epsilon + 1e-9:
            yield EpsilonTooSmallWarning(epsilon=epsilon, bad=max(bad, dropped), dropped=dropped)
