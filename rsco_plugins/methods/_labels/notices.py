"""Warnings about the rows of a classifier, each with its cause and the next step."""

from collections.abc import Iterator
from typing import cast

import attrs
import numpy as np

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._checks import listed
from rsco_plugins.methods._labels.reader import labels_of
from rsco_plugins.methods._trust.audit import Audit, mostly_dropped
from rsco_plugins.methods._trust.cells import SHARED, Ranges


@attrs.frozen(eq=False)
class LabelAudit(Audit):
    """Also tallies the classes and the levels. `backdoors` are the warnings of those."""

    ranges: Ranges
    backdoors: tuple[str, ...]

    def tally(self, block: Problem, w: Array, trust: Array) -> tuple[Array, ...]:
        table = cast(TabularProblem, block)
        weights = table.features.sample_weight * np.array([trust * 0 + 1, trust])
        classes = max(table.targets[0].size, 2)
        by_class = [np.bincount(labels_of(table), each, classes) for each in weights]
        by_level = weights @ self.ranges.levels(table.cells())[0]
        return weights.sum(axis=1), np.array(by_class, float), np.asarray(by_level)

    def _others(self, shares: tuple[Array, ...], w: Array, epsilon: float) -> Iterator[str]:
        _, classes, levels = shares
        if len(lost := np.flatnonzero(classes[1] < classes[0] / 2)):
            yield (
                f"Most rows of class number {listed([*lost])} (in sorted order, from 0) were "
                "dropped. If they are real, the fit is biased against that class: look at the "
                "dropped rows, and lower epsilon below the class's share."
            )
        # A column of two values is a level. A rare word's count is none.
        is_level = (self.ranges.strays[self.ranges.sparse] == 1) & (levels[0] * self.rows >= SHARED)
        if (mostly := is_level & (levels[1] < levels[0] / 2)).any():
            yield mostly_dropped(self.ranges.listed(self.ranges.sparse[mostly]))
        yield from self.backdoors
