"""Warns of a few rare columns that override the rest of the model on a small group of rows.

Such a group costs the other rows nothing, and a real category looks the same. So it is kept.
"""

from collections.abc import Iterator, Mapping
from typing import ClassVar, cast

import attrs
import numpy as np
import scipy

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
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import quantiles
from rsco_plugins.data_warnings import BackdoorWarning
from rsco_plugins.screening._labels.blocks import by_class, leads
from rsco_plugins.screening._labels.evidence import EVIDENCE, surprise
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._tables import as_table, has_labels
from rsco_plugins.screening.diagnostics._base import FromTheSample, named

# So many of the rare columns that move the scores most are tried.
_TRIED = 10


@attrs.frozen
class Backdoors(FromTheSample):
    """Gives a `BackdoorWarning`."""

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        is_classifier = has_labels(sample.problem)
        return _backdoor(sample, sample.shared(LabelRows, cells), fit) if is_classifier else None

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        columns = named(conclusion, measured["columns"])
        yield BackdoorWarning(columns=columns, share=float(measured["share"]))


def _backdoor(sample: Sample, rows: LabelRows, fit: Candidate) -> Mapping[str, Array] | None:
    weights, cells, scale = (
        fit.trust * sample.counts,
        rows.block.cells,
        rows.standardizer.ranges.scale,
    )
    lit, scores = _lit(cells, weights), rows.scores(fit)
    sizes, sums = np.asarray(weights @ lit), np.asarray(weights @ cast(Block, lit * cells))
    slopes = fit.w.reshape(as_table(sample.problem).targets[0].size, -1)[:, : len(scale)] * scale
    pulls = np.abs(slopes * sums).max(axis=0) / np.sqrt(sizes + 1e-9)
    pulls *= (sizes <= sample.room) & (sizes * np.log(2) > EVIDENCE)

    def is_overridden(group: Array, others: Array) -> bool:
        """Whether the other scores lose clearly more than half of the rows that the fit wins."""
        is_lost = (leads(scores, rows.labels) > 0) & (leads(others, rows.labels) < 0)
        return bool(
            surprise(group * rows.evidence @ is_lost, group @ rows.evidence, 0.5) > EVIDENCE
        )

    if not isinstance(cells, np.ndarray):  # It is read by columns from here on.
        cells, lit = (cast(Block, scipy.sparse.csc_array(m, dtype=float)) for m in (cells, lit))
    for column in np.argsort(-pulls)[: min(_TRIED, np.count_nonzero(pulls))]:
        group = fit.trust * dense(lit[:, column : column + 1])[:, 0]
        columns = np.flatnonzero(2 * (group * sample.counts @ lit) > sizes.clip(sizes[column]))
        moves = by_class(dense(cells[:, columns]) @ slopes[:, columns].T)
        # The refit clears a measured column, whose effect the other rows show too.
        if (
            is_overridden(group, scores - moves)
            and rows.can_fit(rest := fit.trust - group)
            and is_overridden(group, rows.scores(sample.fit_one(rest, fit)))
        ):
            return {"columns": 1.0 * columns, "share": np.array(sizes[column] / sample.total)}
    return None


def _lit(cells: Block, weights: Array) -> Block:
    """The cells that are at least half as far out as the furthest few of their column."""
    if not isinstance(cells, np.ndarray):
        return cast(Block, cells.astype(bool))
    far = quantiles(np.abs(cells), weights, 1 - EVIDENCE / max(weights.sum(), 2 * EVIDENCE))
    return cast(Block, np.abs(cells) > far / 2)
