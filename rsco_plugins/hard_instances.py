"""The two instances behind the paper's lower bound (Theorem 13), with their exact excess risk."""

import math

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._problems.custom import CustomProblem
from rsco_plugins._statistics import length
from rsco_plugins.projectors import Ball

__all__ = ["HardInstance", "corruption_instance", "sampling_instance"]


@attrs.frozen(eq=False, slots=False)
class HardInstance:
    """The losses −w · xᵢ on a ball. The risk is linear, so any β > 0 is a valid smoothness.

    Attributes:
        samples: The xᵢ, as the learner sees them.
        mean: Of the clean distribution.
        radius: Of the ball, whose diameter D is twice that.
        lower_bound: No algorithm's expected excess risk is less, on average over the instances
            that differ from this one only in the signs of `mean`.
    """

    samples: Array = attrs.field(repr=False)
    mean: Array
    radius: float
    lower_bound: float

    @property
    def problem(self) -> CustomProblem:
        gradients = -self.samples
        return CustomProblem(lambda w: gradients, *gradients.shape, pointwise=lambda w: gradients)

    @property
    def domain(self) -> Ball:
        return Ball(self.radius)

    def excess_risk(self, w: object) -> float:
        return self.radius * length(self.mean) - float(_checks.point(w, len(self.mean)) @ self.mean)


def corruption_instance(
    n_samples: int,
    epsilon: float,
    *,
    dim: int = 1,
    sigma: float = 1.0,
    radius: float = 1.0,
    seed: int | np.random.Generator | None = 0,
) -> HardInstance:
    """The term σD√ε. The first coordinate is ±σ/√ε with probability ε, and else zero.

    The seed picks the sign. The adversary zeroes up to εn of those spikes, after which the two
    signs look alike. Other coordinates are Gaussian noise.
    """
    n, dim = _checks.count("n_samples", n_samples), _checks.count("dim", dim)
    _checks.number("epsilon", epsilon, high=0.5, closed=False)
    _check_scales(sigma, radius)
    rng = np.random.default_rng(seed)
    spike = rng.choice([-1, 1]) * sigma / math.sqrt(epsilon)
    samples = sigma * rng.standard_normal((n, dim))
    samples[:, 0] = 0
    budget = int(epsilon * n + 1e-9)
    samples[np.flatnonzero(rng.random(n) < epsilon)[budget:], 0] = spike
    # A spike that is left gives the sign away, so the bound counts only the runs without one.
    all_hidden = float(scipy.stats.binom.cdf(budget, n, epsilon))
    mean = epsilon * spike * np.eye(dim)[0]
    return HardInstance(samples, mean, radius, all_hidden * radius * length(mean))


def sampling_instance(
    n_samples: int,
    dim: int,
    *,
    sigma: float = 1.0,
    radius: float = 1.0,
    signal: float = 1.0,
    seed: int | np.random.Generator | None = 0,
) -> HardInstance:
    """The term σD√(d/n), which needs no adversary.

    Each coordinate is ±σ, with a mean of ±`signal` · σ/√n whose sign the seed picks.
    """
    n, dim = _checks.count("n_samples", n_samples), _checks.count("dim", dim)
    tilt = _checks.number("signal", signal, high=math.sqrt(n), closed=False) / math.sqrt(n)
    _check_scales(sigma, radius)
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], dim)
    samples = np.where(rng.random((n, dim)) < (1 + tilt * signs) / 2, sigma, -sigma)
    # The best answer follows the posterior mean of each sign; Jensen's inequality does the rest.
    ups = np.arange(n + 1)
    beliefs = np.tanh((2 * ups - n) * math.atanh(tilt))
    alignment = math.sqrt(scipy.stats.binom.pmf(ups, n, (1 + tilt) / 2) @ beliefs**2)
    mean = sigma * tilt * signs
    return HardInstance(samples, mean, radius, radius * length(mean) * (1 - alignment))


def _check_scales(sigma: float, radius: float) -> None:
    _checks.number("sigma", sigma, closed=False)
    _checks.number("radius", radius, closed=False)
