"""Warns of a few rare columns that override the rest of the model on a small group of rows.

Such a group costs the other rows nothing, and a real category looks the same. So it is kept.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import quantiles
from rsco_plugins.methods._labels.evidence import EVIDENCE, surprise
from rsco_plugins.methods._labels.reader import by_class, leads, scores_of
from rsco_plugins.methods._labels.table import LabelTable
from rsco_plugins.methods._trust.table import Candidate

# So many of the rare columns that move the scores most are tried.
_TRIED = 10


def backdoors(table: LabelTable, fit: Candidate) -> Iterator[str]:
    weights, cells, scale = fit.trust * table.counts, table.page.cells, table.reader.ranges.scale
    lit, scores = _lit(cells, weights), scores_of(table.problem, fit.w)
    sizes, sums = np.asarray(weights @ lit), np.asarray(weights @ cast(Block, lit * cells))
    slopes = fit.w.reshape(table.problem.targets[0].size, -1)[:, : len(scale)] * scale
    pulls = np.abs(slopes * sums).max(axis=0) / np.sqrt(sizes + 1e-9)
    pulls *= (sizes <= table.room) & (sizes * np.log(2) > EVIDENCE)

    def is_overridden(group: Array, others: Array) -> bool:
        """Whether the other scores lose clearly more than half of the rows that the fit wins."""
        is_lost = (leads(scores, table.labels) > 0) & (leads(others, table.labels) < 0)
        return bool(
            surprise(group * table.evidence @ is_lost, group @ table.evidence, 0.5) > EVIDENCE
        )

    if not isinstance(cells, np.ndarray):  # It is read by columns from here on.
        cells, lit = (cast(Block, scipy.sparse.csc_array(m, dtype=float)) for m in (cells, lit))
    for column in np.argsort(-pulls)[: min(_TRIED, np.count_nonzero(pulls))]:
        group = fit.trust * dense(lit[:, column : column + 1])[:, 0]
        columns = np.flatnonzero(2 * (group * table.counts @ lit) > sizes.clip(sizes[column]))
        moves = by_class(dense(cells[:, columns]) @ slopes[:, columns].T)
        # The refit clears a measured column, whose effect the other rows show too.
        if (
            is_overridden(group, scores - moves)
            and table.can_fit(rest := fit.trust - group)
            and is_overridden(group, table.fit(rest, fit).scores)
        ):
            named = table.reader.ranges.listed(columns)
            yield (
                f"Rare values in column {named} override the rest of the model on "
                f"{sizes[column] / table.total:.1%} of the rows, as a backdoor does. Look at those "
                "rows; unless they are a real category, drop them or those columns."
            )
            return


def _lit(cells: Block, weights: Array) -> Block:
    """The cells that are at least half as far out as the furthest few of their column."""
    if not isinstance(cells, np.ndarray):
        return cast(Block, cells.astype(bool))
    far = quantiles(np.abs(cells), weights, 1 - EVIDENCE / max(weights.sum(), 2 * EVIDENCE))
    return cast(Block, np.abs(cells) > far / 2)
