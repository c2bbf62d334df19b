"""The rows of a linear model."""

import numpy as np

from rsco_core import Array, Projector, TabularProblem
from rsco_plugins.methods._labels import columns
from rsco_plugins.methods._labels.rows import Reading, Rows
from rsco_plugins.methods._trust.coordinates import is_tall
from rsco_plugins.methods._trust.table import HUGE


def misfits(problem: TabularProblem, z: Array) -> Array:
    losses = problem.row_losses(z)
    return np.where(np.abs(losses) < HUGE, losses, HUGE).clip(0, HUGE)


def squared_shifts(z: Array, other: Array) -> Array:
    """How far two predictions differ on each row."""
    return np.asarray(np.sum((z - other).reshape(len(z), -1) ** 2, axis=1).clip(max=HUGE))


class LinearRows(Rows):
    """`cells` are the columns in units of their reach, and `units` those of the coefficients."""

    problem: TabularProblem

    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        cells, share = problem.cells(), self.room / self.total
        self.is_tall = is_tall(cells, self.total)
        if self.is_tall and not isinstance(cells, np.ndarray):
            cells = cells.toarray()
        self.cells, self.units = columns.standardized(cells, self.counts, share)
        if isinstance(self.cells, np.ndarray):
            furthest, strays = columns.categories(self.cells, self.counts, self.budget)
            self.units *= furthest
            far = columns.farthest(self.cells / np.maximum(furthest, 1))
            self.remoteness = np.maximum(far, columns.ABSURD * strays)
        else:
            self.remoteness = columns.farthest(self.cells)
        offsets = problem.predictions(np.zeros(problem.dim))
        if offsets.any():
            self.remoteness = np.maximum(self.remoteness, self._reaches(offsets))
        self.sizes = self.remoteness

    def _reaches(self, values: Array) -> Array:
        values, share = values.reshape(len(values), -1), self.room / self.total
        return columns.farthest(columns.standardized(values, self.counts, share)[0])

    def assess(self, trust: Array, w: Array) -> Reading:
        z = self.problem.predictions(w).clip(-HUGE, HUGE)
        losses = misfits(self.problem, z)
        return Reading(trust, w, losses, losses, z)

    def conceded(self, rival: Reading, reading: Reading) -> Array:
        """The rival's predictions, moved toward the reading's as far as one category could.

        A rare level is far from the other rows and fits no model but its own. This spares it.
        """
        changes = (reading.w - rival.w).reshape(rival.predictions[0].size, -1)
        step = float(np.abs(changes[:, : len(self.units)] * self.units).max())
        moves = reading.predictions - rival.predictions
        # A wild rival's prediction plus its move would have no digits left.
        is_within = np.abs(moves) <= step * (1 + 1e-9)
        return np.where(is_within, reading.predictions, rival.predictions + np.sign(moves) * step)

    def conceding(self, rival: Reading, reading: Reading) -> Array:
        return misfits(self.problem, self.conceded(rival, reading)).clip(max=rival.misfits)

    def _slopes(self, reading: Reading) -> Array:
        slopes = self.problem.loss.slopes(reading.predictions, self.problem.targets)
        return np.asarray(np.nan_to_num(slopes).clip(-HUGE, HUGE))
