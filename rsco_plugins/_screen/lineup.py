"""All grounds for suspicion in one round of screening."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._screen import suspects
from rsco_plugins._screen.clumps import Clump, clumps
from rsco_plugins._screen.sample import Pilot, Sample
from rsco_plugins._statistics import Mask, largest

_SMALLEST_CORE = 0.2
_MOST_OUTPUTS = 4

# From whitened gradients, their counts and the budget, to the rows that the estimator distrusts.
Nominate = Callable[[Array, Array, float], Mask]


@attrs.frozen(eq=False, slots=False)
class Lineup:
    """The rows that are still trusted.

    Attributes:
        budget: The weight of those that may be an adversary's.
        attacked: Whether earlier rounds have found poison, which makes more of it likely.
    """

    sample: Sample
    budget: float
    attacked: bool
    nominate: Nominate

    @functools.cached_property
    def points(self) -> Array:
        return suspects.whitened(self.sample)

    @functools.cached_property
    def clumps(self) -> list[Clump]:
        return clumps(self.points, self.sample.counts, self.budget)

    @functools.cached_property
    def rankings(self) -> list[Array]:
        return [suspects.remoteness(self.sample), suspects.rarity(self.sample)]

    @functools.cached_property
    def odd(self) -> Mask:
        """The rows that look odd whatever their targets."""
        lists = [self.top(ranking) for ranking in self.rankings]
        return self.joined([*lists, *(clump.rows for clump in self.clumps)])

    @functools.cached_property
    def variances(self) -> Array:
        """Of each column among the rows that are not odd, or among all if those do not vary."""
        usual = self.sample.variances(~self.odd)
        return np.where(usual, usual, self.sample.variances(self.everyone))

    @property
    def everyone(self) -> Mask:
        return np.ones(len(self.sample.counts), dtype=bool)

    def top(self, scores: Array, budgets: float = suspects.SLACK) -> Mask:
        return largest(scores, self.sample.counts, budgets * self.budget)

    def within_budget(self, guilty: Mask, severity: Array) -> Mask:
        return guilty & self.top(np.where(guilty, severity, -np.inf), 1.2)

    def slab(self, lead: Array | Mask) -> Mask:
        return suspects.slab(self.points, self.sample.counts, lead.astype(np.float64), self.budget)

    def nominees(self, pilot: Pilot) -> Mask:
        """Whitened by the Hessian, a well-specified model's gradients are isotropic."""
        slopes = self.sample.loss.slopes(pilot.predictions, self.sample.targets)
        if slopes.shape[1] > _MOST_OUTPUTS:
            slopes = slopes @ np.linalg.eigh(slopes.T @ slopes)[1][:, -_MOST_OUTPUTS:]
        size = np.sqrt(np.sum(pilot.weights @ slopes**2) / pilot.weights.sum()) or 1.0
        slopes = (slopes / size * np.sqrt(pilot.weights.sum())).clip(-1e100, 1e100)
        gradients = (slopes[:, :, None] * pilot.whitened[:, None]).reshape(len(slopes), -1)
        return self.nominate(gradients, self.sample.counts, self.budget)

    def joined(self, lists: list[Mask]) -> Mask:
        """The union of as many lists as leave enough rows to fit."""
        sample, union = self.sample, ~self.everyone
        for rows in lists:
            if sample.weight(~(union | rows)) >= _SMALLEST_CORE * sample.size:
                union |= rows
        return union
