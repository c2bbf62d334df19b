"""Warns that most of a class was dropped."""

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
from rsco_plugins.data_warnings import DroppedClassWarning
from rsco_plugins.screening._tables import class_count, has_labels, labels_of
from rsco_plugins.screening.diagnostics._base import all_and_trusted


@attrs.frozen
class DroppedClasses:
    """Gives a `DroppedClassWarning`."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        return {} if has_labels(sample.problem) else None

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        labels, classes = labels_of(block), class_count(block)
        weights = all_and_trusted(block, trust)
        return np.array([np.bincount(labels, each, classes) for each in weights], np.float64)

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        if lost := np.flatnonzero(means[1] < means[0] / 2).tolist():
            yield DroppedClassWarning(classes=tuple(lost))
