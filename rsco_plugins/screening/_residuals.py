"""Misfits and residuals for any loss, from its values and slopes alone."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, LinkedLoss, Loss, RangedLoss, TabularProblem
from rsco_plugins._statistics import Indices, Mask, grid_step, tally
from rsco_plugins.screening._tables import HUGE, bounded, precisions

_PROBES = np.array([[0.3, 1.1, 2.9], [0.7, 0.4, 0.9]])
# No success, or no failure, stands for a whole tail. It is cut off so many noise levels out.
_TAIL = 3.0


def least_losses(loss: Loss, y: Array) -> Array:
    """The least loss that each target could have."""
    z = loss.link(y).clip(-HUGE, HUGE) if isinstance(loss, LinkedLoss) else y
    if not np.any(np.abs(loss.slopes(z, y)) > 1e-9 * (1 + np.abs(y))):
        return loss.values(z, y)
    y, places = np.unique(y, return_inverse=True)
    z = np.zeros(len(y))
    for move in 150 / 2 ** np.arange(60):  # A bisection, in asinh of z.
        z += np.where(loss.slopes(np.sinh(z), y) < 0, move, -move)
    return loss.values(np.sinh(z), y)[places]


@attrs.frozen
class Residuals:
    """y − z if the loss is a function of that, and else the deviance residual.

    Attributes:
        step: The grid that the targets lie on, so that each stands for an interval.
        has_hurdle: Whether more targets are zero than can be bad, and none is below.
        are_shares: Whether most targets are successes out of as many trials as their precision.
    """

    is_difference: bool
    step: float
    has_hurdle: bool
    are_shares: bool = False

    @property
    def is_piled(self) -> bool:
        return self.has_hurdle or self.are_shares

    @staticmethod
    def of(problem: TabularProblem, counts: Array, room: float) -> "Residuals":
        if (
            isinstance(loss := problem.loss, RangedLoss)
            and not loss.admits(np.array([-1.0, 2])).any()
        ):
            successes = problem.targets * precisions(problem)
            if counts @ np.isclose(successes, successes.round()) >= counts.sum() - room:
                return Residuals(False, 0.0, False, are_shares=True)
        is_difference = np.allclose(loss.slopes(*_PROBES), loss.slopes(*_PROBES + 1))
        values, held = tally(problem.targets[counts > 0], counts[counts > 0])
        return Residuals(
            is_difference,
            grid_step(values, held),
            bool(values[0] == 0 and room < held[0] < held.sum()),
        )

    def __call__(self, problem: TabularProblem, z: Array) -> Array:
        """Rows for the residuals, and for the two ends of what each stands for."""
        y, roots = problem.targets, np.sqrt(precisions(problem))
        if self.are_shares:
            return self._of_shares(problem.loss, z, y, roots)
        middle = self._at(problem.loss, z, y) * roots
        if not self.step:
            return bounded(middle)[None].repeat(3, axis=0)
        ends = y + np.array([[-0.5], [0.5]]) * self.step
        ends[0, (y >= 0) & (ends[0] < 0) & (not self.is_difference)] = 0
        found = np.array([middle, *(self._at(problem.loss, z, end) * roots for end in ends)])
        # Beyond the loss's range, there is none.
        found[1:] = np.fmin(found[1], found[0]), np.where(np.isnan(found[2]), found[0], found[2])
        return bounded(found)

    def are_atoms(self, problem: TabularProblem) -> Mask:
        """The zeros of a family, which have the chance exp(−deviance / 2) in units of its noise."""
        return np.asarray((problem.targets == 0) & (not self.is_difference))

    def strata(self, problem: TabularProblem) -> Indices:
        return np.asarray(self.has_hurdle & (problem.targets == 0), dtype=np.intp)

    def rates(self, problem: TabularProblem, z: Array) -> Array:
        """How fast each residual falls as its prediction rises."""
        roots, y = np.sqrt(precisions(problem)), problem.targets
        if self.is_difference:
            return roots
        if self.are_shares:
            before, after = (
                self._of_shares(problem.loss, z + move, y, roots) for move in (-0.01, 0.01)
            )
            return np.asarray(((before[0] - after[0]) / 0.02).clip(0, 1e30))
        change = self._at(problem.loss, z - 0.01, y) - self._at(problem.loss, z + 0.01, y)
        return np.nan_to_num(roots * change / 0.02).clip(0, 1e30)

    def _of_shares(self, loss: Loss, z: Array, y: Array, roots: Array) -> Array:
        half = 0.5 / roots.clip(1) ** 2
        middle, low, high = (
            roots * self._at(loss, z, end.clip(0, 1)) for end in (y, y - half, y + half)
        )
        # The mean of a Gaussian's tail, so that the residuals of few trials average zero.
        below, above = (
            np.sqrt(2 / np.pi) / scipy.special.erfcx(end / np.sqrt(2)) for end in (-high, low)
        )
        found = np.select(
            [y == 0, y == 1],
            [[-below, high.clip(max=0) - _TAIL, high], [above, low, low.clip(0) + _TAIL]],
            np.array([middle, low, high]),
        )
        return bounded(found)

    def _at(self, loss: Loss, z: Array, y: Array) -> Array:
        if self.is_difference:
            return y - z
        deviances = 2 * (loss.values(z, y) - least_losses(loss, y)).clip(0)
        return np.asarray(-np.sign(loss.slopes(z, y)) * np.sqrt(deviances))
