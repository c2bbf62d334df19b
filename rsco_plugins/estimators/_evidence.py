"""A filter that removes rows only when the data show that something is wrong."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Gradients, MeanEstimate, Provision, Requirement
from rsco_plugins._bumps import bump_start
from rsco_plugins._statistics import Mask, as_counts, largest, quantile
from rsco_plugins.estimators._mean import plain_mean
from rsco_plugins.estimators._pruning import WILD, kept_share, pruned_mass
from rsco_plugins.estimators._spread import Spread

_DIRECTIONS = 4
_MOST_ROUNDS = 50
_SLACK = 1.3
# A clean direction may have this many times the variance that it has without its ε tail.
_HEAVIEST_TAIL = 16.0


@attrs.frozen
class EvidenceFilter:
    """Looks along the widest directions, and cuts only a separate group or an excessive tail.

    Clean data keeps its sample mean, unless a tail is very heavy.
    """

    contract: ClassVar[Contract] = Contract(
        requires=[Requirement("epsilon", "state the corrupted fraction with .assume(epsilon=...)")],
        provides=[Provision("bounded_error")],
    )

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        epsilon = facts["epsilon"]
        if epsilon == 0:
            return plain_mean(gradients)
        size = float(as_counts(gradients.sample_weight).sum())
        mass, unit = pruned_mass(gradients, epsilon, rng, WILD)
        spread = Spread(gradients, mass, unit, rng)
        for _ in range(_MOST_ROUNDS):
            # A cut may take as many good rows as bad ones, so up to 2ε can go.
            budget = min(epsilon, 2 * epsilon - (1 - mass.sum())) * size
            cut: Mask = np.zeros(len(mass), dtype=bool)
            if budget > 0:
                for offsets in spread.offsets(spread.widest(_DIRECTIONS)[1]).T:
                    if (cut := _outliers(offsets, mass * size, budget)).any():
                        break
            if not cut.any():
                break
            mass[cut] = 0
            spread.reduce_to(mass)
        return MeanEstimate(spread.mean, kept_share(mass, gradients))


def _outliers(offsets: Array, counts: Array, budget: float) -> Mask:
    offsets = offsets - quantile(offsets, counts, 0.5)
    sizes = np.abs(offsets)
    most = min(_SLACK * budget, counts.sum() / 2)
    tail = largest(sizes, counts, most)
    variance = float(np.average(offsets**2, weights=counts * ~tail))
    if variance == 0:
        return tail

    # 1.25 is what trimming a tenth or so takes from a Gaussian's standard deviation.
    standardized = offsets / (1.25 * np.sqrt(variance))
    cut: Mask = np.zeros(len(counts), dtype=bool)
    for signed in (standardized, -standardized):
        cut |= signed > bump_start(signed, counts, most, nearest=2.5, dominance=1.2)
    if cut.any() or np.average(offsets**2, weights=counts) <= _HEAVIEST_TAIL * variance:
        return cut & (counts > 0)

    # The fewest rows without which the tail is well within bounds.
    rows = np.flatnonzero(tail)[np.argsort(sizes[tail])]
    excess = np.cumsum(counts[rows] * offsets[rows] ** 2)
    allowed = (0.8 * _HEAVIEST_TAIL - 1) * variance * counts.sum()
    first = rows[min(int(np.searchsorted(excess, allowed)), len(rows) - 1)]
    return tail & (sizes >= float(sizes[first]))
