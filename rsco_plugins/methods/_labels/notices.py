"""Warnings about the data, each with its cause and the next step."""

from collections.abc import Iterator

import numpy as np

from rsco_plugins.methods._labels.columns import nonzero
from rsco_plugins.methods._labels.rows import Reading
from rsco_plugins.methods._labels.rule import Tournament
from rsco_plugins.methods._trust.notices import less_than_a_row, listed, mostly_dropped

# Errors five times as large as all others.
_PLAIN_GAP = 25.0


def notices(tournament: Tournament, winner: Reading, epsilon: float) -> Iterator[str]:
    """`epsilon` is the user's, which is less than that of a sample."""
    rows = tournament.rows
    core = tournament.core
    evidence, trust = tournament.groups.beyond_gaps(
        tournament.full, core, rows.total / 2, _PLAIN_GAP
    )
    # Beside an exact fit even rounding leaves a gap.
    is_large = core.misfits[trust < tournament.full.trust] > 1e-6 * rows.null_loss(core)
    evidence *= is_large.all() and rows.total > 2 and rows.freedom(core) < np.inf
    share = rows.dropped(trust) / rows.total
    if evidence and rows.epsilon * rows.total < 1:
        yield less_than_a_row(rows.dropped(trust), rows.total, epsilon)
    elif evidence and rows.dropped(trust) > rows.room:
        yield (
            f"epsilon={epsilon:g} looks too small: {share:.0%} of the rows lie far from the "
            "fit to the others, and not all of them could be dropped. Raise epsilon above that "
            "share, or, if those rows are real, add the column that explains them."
        )
    if len(lost := rows.classes_lost(winner)):
        yield (
            f"Most rows of class number {listed(lost)} (in sorted order, from 0) were "
            "dropped. If they are real, the fit is biased against that class: look at the "
            "dropped rows, and lower epsilon below the class's share."
        )
    cells = rows.problem.cells()
    ones = cells == 1
    is_indicator = winner.trust @ nonzero(cells) == winner.trust @ ones
    before, after = rows.counts @ ones, (winner.trust * rows.counts) @ ones
    if len(lost := np.flatnonzero(is_indicator & (after < before / 2) & (before > 1))):
        yield mostly_dropped(lost)
