"""What a fit that mended has learnt, applied again to its own rows or to new ones."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import cast

import attrs
import numpy as np

from rsco_core import Array, Loss, Mended, MendingScreen, Result, TabularProblem
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import as_counts
from rsco_plugins.screening._tables import precisions
from rsco_plugins.screening.mending._allowance import Allowance, effects_in, learnt_in
from rsco_plugins.screening.mending._run import checked_mending
from rsco_plugins.screening.mending._table import MendedTable

# Of a few rows, a half may be empty.
_MOST_HALVES = 100


@attrs.frozen(eq=False, slots=False)
class MendedRows:
    """The problem's own `cells`, under the screen and the findings of a fit."""

    screen: MendingScreen
    findings: Mapping[str, Array]
    cells: Array

    @functools.cached_property
    def mended(self) -> Mended:
        return checked_mending(self.screen, learnt_in(self.findings), self.cells)

    @functools.cached_property
    def _allowance(self) -> Allowance:
        return Allowance.stored(self.findings)

    def problem(self, given: LinearProblem) -> LinearProblem:
        """As it was fitted in the end."""
        return cast(LinearProblem, MendedTable(given, self.mended).problem(self._allowance))

    def run(self, given: LinearProblem, result: Result) -> tuple[LinearProblem, Result]:
        """That problem, and the result in its terms."""
        layout = MendedTable(given, self.mended).layout(self._allowance.marked)
        w = layout.joined(result.w, effects_in(self.findings))
        return self.problem(given), attrs.evolve(result, w=w)

    def to_predict(
        self, loss: Loss, offsets: Array, precision: Array, of_classes: bool
    ) -> tuple[Array, Array, Array]:
        """The table with its marks; a column of offsets for each output; and the precisions."""
        mended, allowance = self.mended, self._allowance
        moves, factors = allowance.of_rows(mended, loss, offsets[:, 0], precision, of_classes)
        offsets = offsets if moves is None else offsets + moves.reshape(len(moves), -1)
        table = np.hstack([mended.cells, mended.is_mended[:, allowance.marked]])
        return table, offsets, precision * factors

    def other_mendings(
        self, given: LinearProblem, trust: Array, weighted: Callable[[Array, Array], LinearProblem]
    ) -> Iterator[TabularProblem]:
        """The problem as halves of the trusted rows would have filled it in.

        Each differs from it about as it does from the truth. `weighted` makes the problem of other
        cells and sample weights.
        """
        mended, rng = self.mended, np.random.default_rng(0)
        weights = given.features.sample_weight * (trust >= trust.max() / 2)
        cells = np.where(mended.is_mended, np.nan, mended.cells)
        are_counts = as_counts(weights) is weights
        for _ in range(_MOST_HALVES * bool(mended.is_mended.any())):
            half = weights * (rng.random(len(weights)) < 0.5)
            if are_counts:
                half = rng.binomial(weights.astype(np.int64), 0.5).astype(np.float64)
            if half @ precisions(given):
                filled = self.screen.mend(self.screen.learn(weighted(cells, half)), cells).cells
                other = attrs.evolve(mended, cells=np.where(mended.is_mended, filled, mended.cells))
                yield MendedTable(given, other).problem(self._allowance)
