"""Convolution with the uniform distribution on a ball."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Perturbation, Provision
from rsco_plugins import _checks
from rsco_plugins.smoothers._convolution import convolution_contract, paper_length


@attrs.frozen
class UniformBall:
    """Moves each sample once by a random vector of length at most s.

    The losses are then evaluated up to s outside the domain.

    Args:
        scale: The constant in s = scale · D(σ/L + 1)δ, which the paper leaves open. The risk
            changes by at most Ls; a smaller s is more exact and needs more steps.
    """

    scale: float = attrs.field(default=0.05, validator=_checks.positive)

    def _radius(self, facts: Facts) -> float:
        return self.scale * paper_length(facts)

    contract: ClassVar[Contract] = convolution_contract(
        Provision("smoothing_radius", _radius, meaning="s = scale · D(σ/L + 1)δ")
    )

    def perturbation(self, facts: Facts, /) -> Perturbation:
        return functools.partial(_draw, facts["smoothing_radius"], int(facts["dim"]))


def _draw(radius: float, dim: int, count: int, rng: np.random.Generator) -> Array:
    # Dropping two coordinates of a uniform point on a sphere leaves one uniform in the ball.
    points = rng.standard_normal((count, dim + 2))
    return np.asarray(radius * points[:, :dim] / np.linalg.norm(points, axis=1, keepdims=True))
