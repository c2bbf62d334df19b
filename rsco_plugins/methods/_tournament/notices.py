"""Warnings about the data, each with its cause and the next step."""

from collections.abc import Iterator

import numpy as np

from rsco_plugins.methods._tournament.columns import nonzero
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.linear_rows import LinearRows
from rsco_plugins.methods._tournament.rows import Reading
from rsco_plugins.methods._tournament.rule import Tournament

# Errors five times as large as all others.
_PLAIN_GAP = 25.0
# With fewer spare rows, the better half of a clean table can fit almost exactly.
_SPARE = 8
_MOST_NAMED = 5


def notices(tournament: Tournament, winner: Reading, epsilon: float) -> Iterator[str]:
    """`epsilon` is the user's, which is less than that of a sample."""
    rows = tournament.rows
    core = tournament.core
    if isinstance(rows, LinearRows) and not isinstance(rows, LabelledRows):
        # Too many bad rows get into the core as well, but not into its better half.
        for _ in range(2):
            half = rows.without(rows.everyone, core.misfits, 0.45 * rows.total / rows.budget)
            if rows.has_optimum(half) and rows.total / 2 - np.count_nonzero(core.w) >= _SPARE:
                core = rows.read(half, core)
    evidence, trust = tournament.groups.beyond_gaps(
        tournament.full, core, rows.total / 2, _PLAIN_GAP
    )
    # Beside an exact fit even rounding leaves a gap.
    is_large = core.misfits[trust < tournament.full.trust] > 1e-6 * rows.null_loss(core)
    evidence *= is_large.all() and rows.total > 2 and rows.freedom(core) < np.inf
    share = rows.dropped(trust) / rows.total
    if evidence and rows.epsilon * rows.total < 1:
        yield (
            f"{rows.dropped(trust):g} of the {rows.total:g} rows look like gross errors, but "
            f"epsilon={epsilon:g} is less than one row, so none was dropped. Check them, or "
            f"raise epsilon to {min(np.ceil(100 * share) / 100, 0.49):g}."
        )
    elif evidence and rows.dropped(trust) > rows.room:
        yield (
            f"epsilon={epsilon:g} looks too small: {share:.0%} of the rows lie far from the "
            "fit to the others, and not all of them could be dropped. Raise epsilon above that "
            "share, or, if those rows are real, add the column that explains them."
        )
    if isinstance(rows, LabelledRows) and len(lost := rows.classes_lost(winner)):
        yield (
            f"Most rows of class number {_listed(lost)} (in sorted order, from 0) were "
            "dropped. If they are real, the fit is biased against that class: look at the "
            "dropped rows, and lower epsilon below the class's share."
        )
    if isinstance(rows, LinearRows):
        cells = rows.problem.cells()
        ones = cells == 1
        is_indicator = winner.trust @ nonzero(cells) == winner.trust @ ones
        before, after = rows.counts @ ones, (winner.trust * rows.counts) @ ones
        if len(lost := np.flatnonzero(is_indicator & (after < before / 2) & (before > 1))):
            yield (
                f"Most rows with a 1 in column {_listed(lost)} were dropped, so little is known "
                "of that level. Look at the dropped rows; if they are real, lower epsilon or "
                "give the level slopes of its own."
            )


def _listed(numbers: "np.ndarray[tuple[int, ...], np.dtype[np.intp]]") -> str:
    more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return ", ".join(map(str, numbers[:_MOST_NAMED])) + more
