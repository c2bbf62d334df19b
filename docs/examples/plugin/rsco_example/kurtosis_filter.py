"""A filter that knows when to stop, because it assumes a bound on the fourth moment."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Gradients, MeanEstimate, Provision, Requirement


@attrs.frozen
class KurtosisFilter:
    """Trims the widest direction while its tail holds more variance than clean data could.

    With a kurtosis of at most κ, an ε fraction of the rows holds at most √(κε) of the variance.
    """

    rounds: int = attrs.field(default=10, validator=attrs.validators.gt(0))

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement("epsilon", below=0.25),
            Requirement("kurtosis", "state it with .assume(kurtosis=...); a Gaussian's is 3"),
        ],
        provides=[Provision("bounded_error")],
    )

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        epsilon, weights = facts["epsilon"], gradients.sample_weight.copy()
        allowed = min(np.sqrt(facts["kurtosis"] * epsilon), 0.95)
        # Gross rows go first, since their squares would overflow.
        direction = rng.standard_normal(gradients.shape[1])
        distances = _distances(gradients, direction, weights)
        weights[distances / 100 > _quantile(distances, weights, 1 - epsilon)] = 0

        for _ in range(self.rounds):
            shares = weights / weights.sum()
            covariance = gradients.second_moment(shares, gradients.weighted_sum(shares))
            distances = _distances(gradients, np.linalg.eigh(covariance)[1][:, -1], weights)
            tail = distances > _quantile(distances, weights, 1 - epsilon)
            if weights @ (tail * distances**2) <= allowed * (weights @ distances**2):
                break
            weights[distances >= _quantile(distances, weights, 1 - 2 * epsilon / self.rounds)] = 0
        return MeanEstimate(gradients.weighted_sum(weights / weights.sum()), np.sign(weights))


def _distances(gradients: Gradients, direction: Array, weights: Array) -> Array:
    offsets = np.nan_to_num(gradients.project(direction), nan=np.inf).clip(-1e300, 1e300)
    return np.where(weights > 0, np.abs(offsets - _quantile(offsets, weights, 0.5)), 0.0)


def _quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, level * totals[-1])]])
