"""The rows of a linear model."""

import functools

import numpy as np

from rsco_core import Array, LinkedLoss, Projector, TabularProblem
from rsco_plugins._statistics import quantile
from rsco_plugins.methods._tournament import columns
from rsco_plugins.methods._tournament.rows import HUGE, Reading, Rows

# Beyond this many columns, or half as many as rows, whitening is slow or makes all rows alike.
_WHITENED_COLUMNS = 500
_BISECTIONS = 64
_EXTREME = 5.0  # reaches
_FEWEST_EVENTS = 20


class Misfits:
    """From predictions to each row's loss, less the least that the row could have."""

    def __init__(self, problem: TabularProblem) -> None:
        self._problem, loss, y = problem, problem.loss, problem.targets
        self._least: Array | float = 0.0
        if problem.labels is None and np.median(np.abs(loss.values(_link(problem, y), y))) > 1e-9:
            low, high = np.full(len(y), -300.0), np.full(len(y), 300.0)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                falling = loss.slopes(np.sinh(middle), y) < 0
                low, high = np.where(falling, middle, low), np.where(falling, high, middle)
            self._least = problem.row_losses(np.sinh(high))

    def __call__(self, z: Array) -> Array:
        losses = self._problem.row_losses(z)
        return np.where(np.abs(losses) < HUGE, losses - self._least, HUGE).clip(0, HUGE)


def squared_shifts(z: Array, other: Array) -> Array:
    """How far two predictions differ on each row."""
    return np.asarray(np.sum((z - other).reshape(len(z), -1) ** 2, axis=1).clip(max=HUGE))


def _link(problem: TabularProblem, mean: Array) -> Array:
    """The prediction of this mean, or −HUGE if there is none."""
    return problem.loss.link(mean).clip(-HUGE) if isinstance(problem.loss, LinkedLoss) else mean


def _mean(problem: TabularProblem, z: Array) -> Array:
    loss = problem.loss
    return loss.inverse_link(z).clip(-HUGE, HUGE) if isinstance(loss, LinkedLoss) else z


class LinearRows(Rows):
    """`cells` are the columns in units of their reach, and `units` those of the coefficients."""

    problem: TabularProblem

    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        super().__init__(problem, domain, start, epsilon)
        self._misfits, cells, share = Misfits(problem), problem.cells(), self.room / self.total
        self.is_tall = cells.shape[1] <= min(_WHITENED_COLUMNS, self.total / 2)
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
        self._offsets = problem.predictions(np.zeros(problem.dim))
        if self._offsets.any():
            self.remoteness = np.maximum(self.remoteness, self._reaches(self._offsets))
        self.target_sizes: Array = np.zeros(len(self.counts))
        self.sizes = self.remoteness
        if problem.labels is None:
            self.target_sizes = self._reaches(problem.targets)
            # The loss at the start also shows a wild precision.
            self.sizes = self._reaches(np.sqrt(self._misfits(problem.predictions(start))))
        self.sizes = np.maximum.reduce([self.sizes, self.target_sizes, self.remoteness])

    def _reaches(self, values: Array) -> Array:
        values, share = values.reshape(len(values), -1), self.room / self.total
        return columns.farthest(columns.standardized(values, self.counts, share)[0])

    def assess(self, trust: Array, w: Array) -> Reading:
        z = self.problem.predictions(w).clip(-HUGE, HUGE)
        misfits = self._misfits(z)
        return Reading(trust, w, misfits, misfits, z)

    def without_remnants(self, trust: Array) -> Array:
        """Less what is left of a level that was mostly dropped, if its targets are extreme.

        A level's coefficient can explain any few of its rows, so that proves nothing of them.
        """
        is_extreme = self.target_sizes > _EXTREME
        if not (isinstance(self.cells, np.ndarray) and (trust * is_extreme).any()):
            return trust
        levels = np.abs(self.cells[:, self.units > 0]) > 0.5
        whole, left, extreme = self.counts * [self.everyone, trust, trust * is_extreme] @ levels
        in_remnant = levels[:, (left < whole / 2) & (extreme > left / 2)].any(axis=1)
        return trust * ~(in_remnant & is_extreme)

    def null_misfits(self, reading: Reading) -> Array:
        problem, z = self.problem, self._offsets
        if z.any():  # They are known, so the null model has them too.
            z = z - _link(problem, np.array([self.mean(_mean(problem, z), reading.trust)]))
        mean = np.full(len(self.counts), self.mean(problem.targets, reading.trust))
        return self._misfits(z + _link(problem, mean))

    def has_optimum(self, trust: Array) -> bool:
        # A count model needs a few counts above zero, or its fit runs off.
        events = self._events @ trust
        return bool(events >= min(_FEWEST_EVENTS, self._events.sum() / 2) and events > 0)

    @functools.cached_property
    def _events(self) -> Array:
        return self.counts * (_link(self.problem, self.problem.targets) > -HUGE)

    def pulls(self, reading: Reading, toward: Reading) -> Array:
        return np.asarray(self._slopes(reading) * (reading.predictions - toward.predictions))

    def views(self, reading: Reading) -> tuple[Array, Array]:
        weights = reading.trust * self.counts
        slopes = np.where(weights > 0, self._slopes(reading), 0)
        slopes /= np.sqrt(self.mean(slopes**2, reading.trust)) or 1.0
        cells = self.cells
        if not (self.is_tall and isinstance(cells, np.ndarray)):
            # Capped, so that a group outweighs one large row.
            pulls = np.minimum(slopes**2, quantile(slopes**2, weights, 0.9)) + 1e-3
            cells = columns.UnitRows(cells, weights).sketch(weights * pulls)
        features = columns.whitened(cells, weights)
        return np.c_[features, slopes], np.c_[features * slopes[:, None], slopes]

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
        return self._misfits(self.conceded(rival, reading)).clip(max=rival.misfits)

    @functools.cached_property
    def step(self) -> float:
        """The grid that the targets lie on. Bad rows can only make it finer."""
        steps = np.diff(np.unique(self.problem.targets[self.counts > 0]))
        return float(steps.min()) if len(steps) and self.problem.labels is None else 0.0

    def rounded_toward(self, rival: Reading) -> Array:
        if not self.step:
            return rival.misfits
        means = _mean(self.problem, rival.predictions)
        nearer = self.problem.targets.clip(means - self.step, means + self.step)
        return self._misfits(_link(self.problem, nearer))

    def _slopes(self, reading: Reading) -> Array:
        slopes = self.problem.loss.slopes(reading.predictions, self.problem.targets)
        return np.asarray(np.nan_to_num(slopes).clip(-HUGE, HUGE))
