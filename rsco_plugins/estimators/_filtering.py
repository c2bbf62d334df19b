"""Algorithm 2: iterative filtering."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Gradients, MeanEstimate, Provision, Requirement
from rsco_plugins._statistics import Indices
from rsco_plugins.estimators._mean import plain_mean
from rsco_plugins.estimators._pruning import kept_share, pruned_mass
from rsco_plugins.estimators._spread import Spread

# Each round needs a tail of mass ε, and as little as 1 − 2ε may be left.
LARGEST_EPSILON = 1 / 3
_STALLED = 0.01
_SPENT = 0.1
_TIE = 1e-9


@attrs.frozen
class Filtering:
    """Shrinks the ε tail along the widest direction, until 2ε of the mass is gone."""

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement(
                "epsilon",
                "state the corrupted fraction with .assume(epsilon=...)",
                below=LARGEST_EPSILON,
            )
        ],
        provides=[Provision("bounded_error"), Provision("stability")],
    )

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        if facts["epsilon"] == 0:
            return plain_mean(gradients)
        spread, mass = filtered(gradients, facts["epsilon"], rng)
        return MeanEstimate(spread.mean, kept_share(mass, gradients))


def filtered(
    gradients: Gradients, epsilon: float, rng: np.random.Generator
) -> tuple[Spread, Array]:
    """The paper's final h, and the spread of the vectors under it."""
    mass, unit = pruned_mass(gradients, epsilon, rng)
    fresh = mass.copy()
    spread = Spread(gradients, mass, unit, rng)
    while epsilon > 0 and mass.sum() >= 1 - 2 * epsilon:
        scores = spread.offsets(spread.widest(1)[1][:, 0]) ** 2
        if not scores.any():
            break
        tail, shares = _tail(scores, mass, epsilon)
        cuts = scores[tail] / scores.max()
        if mass[tail] @ (shares * cuts) < _STALLED * epsilon:
            # Rows that are all but gone would set the pace, and leave one at a time.
            unspent = scores[tail][mass[tail] > _SPENT * fresh[tail]]
            if unspent.any():
                cuts = np.minimum(scores[tail] / unspent.max(), 1.0)
        mass[tail] *= 1 - shares * cuts
        spread.reduce_to(mass)
    return spread, mass


def _tail(scores: Array, mass: Array, epsilon: float) -> tuple[Indices, Array]:
    """The rows of highest score that hold mass ε, and the share of each that belongs to it."""
    # Only a few times ε of the rows need sorting, unless the weights are very uneven.
    for share in (1.5 * epsilon, 4 * epsilon, 1):
        rank = max(int(len(scores) * (1 - share)) - 1, 0)
        rows = np.flatnonzero(scores >= np.partition(scores, rank)[rank] * (1 - _TIE))
        if mass[rows].sum() >= epsilon:
            break
    rows = rows[np.argsort(-scores[rows])]
    last = min(int(np.searchsorted(np.cumsum(mass[rows]), epsilon)), len(rows) - 1)
    threshold = scores[rows[last]]
    rows = rows[scores[rows] >= threshold * (1 - _TIE)]

    shares = np.ones(len(rows))
    if mass[rows].sum() > min(2 * epsilon, 0.9 * mass.sum()):
        # So many rows tie that the paper's rule could take all weight; they share the cut.
        tied = scores[rows] <= threshold * (1 + _TIE)
        shares[tied] = max(epsilon - mass[rows[~tied]].sum(), 0) / mass[rows[tied]].sum()
    return rows, shares
