"""The share of bad rows, and warnings that ε does not suit it. They rest on all rows."""

from collections.abc import Iterator

import attrs
import numpy as np

from rsco_core import Array, Problem
from rsco_plugins.methods._trust.table import ROOM

# A real row or two is found beside exactly ε of bad ones.
_MARGIN = 1.02
# The answer rests on what was dropped if it loses by this factor; by the second, that is not real.
_COSTLY, _ABSURD = 1.35, 1e3


@attrs.frozen(eq=False)
class Audit:
    """Tallies any block of rows, and reads the warnings from the sum of the tallies.

    Attributes:
        kept_bad: The shares of bad rows and of plainly bad ones, less the share that is dropped.
        rows: How many the table has.
        regret: The fit's loss over the ordinary fit's, on all rows but those that are mere noise.
        findings: For the result.
    """

    kept_bad: Array
    rows: float
    regret: float
    findings: dict[str, Array]

    def tally(self, block: Problem, w: Array, trust: Array) -> tuple[Array, ...]:
        """Sums over all rows and over the trusted ones. The first is their weight."""
        return (np.array([trust * 0 + 1, trust]) @ block.gradients(w).sample_weight,)

    def share(self, sums: tuple[Array, ...], epsilon: float) -> float:
        """Of bad rows. ε caps it, unless more are plainly bad."""
        expected, plainly = 1 - sums[0][1] / sums[0][0] + self.kept_bad
        return float(plainly if plainly > epsilon else min(expected, epsilon))

    def warnings(self, sums: tuple[Array, ...], w: Array, epsilon: float) -> Iterator[str]:
        sums = tuple(part / sums[0][0] for part in sums)
        share, kept, rows = self.share(sums, epsilon), sums[0][1], self.rows
        if epsilon * rows < 1:
            if found := int(self.kept_bad[1] * rows + 0.5):
                yield (
                    f"{found:g} of the {rows:g} rows look like gross errors, but "
                    f"epsilon={epsilon:g} is less than one row, so none was dropped. Check them, "
                    f"or raise epsilon to {min(np.ceil(100 * found / rows) / 100, 0.49):g}."
                )
        elif share > _MARGIN * epsilon + 1 / rows or 1 - kept > ROOM * epsilon + 1e-9:
            yield (
                f"epsilon={epsilon:g} looks too small: {100 * max(share, 1 - kept):.2g}% of the "
                f"rows look bad, and {100 * (1 - kept):.2g}% were dropped. Raise epsilon above "
                "that share, or, if those rows are real, add the column that explains them."
            )
        if _COSTLY < self.regret < _ABSURD:
            yield (
                f"The dropped rows, {1 - kept:.1%} of all, follow a pattern of their own, so the "
                f"answer rests on dropping them. If they are real, its loss is {self.regret:.3g} "
                "times the ordinary fit's: look at them, and if so mend the model."
            )
        yield from self._others(sums, w, epsilon)

    def _others(self, shares: tuple[Array, ...], w: Array, epsilon: float) -> Iterator[str]:
        """The warnings of one kind of rows, from the sums over the total weight."""
        yield from ()


def mostly_dropped(columns: str) -> str:
    return (
        f"Most rows with a 1 in column {columns} were dropped, so little is known "
        "of that level. Look at the dropped rows; if they are real, lower epsilon or "
        "give the level slopes of its own."
    )
