"""Convolution with the uniform distribution on a ball."""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Perturbation, Provision, Requirement
from rsco_plugins import _checks
from rsco_plugins._rates import ratio, relative_error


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
        noise = ratio(facts["sigma"], facts["lipschitz"]) if facts["lipschitz"] else 0.0
        return self.scale * facts["diameter"] * (noise + 1) * relative_error(facts)

    def _smoothness(self, facts: Facts) -> float:
        return ratio(facts["lipschitz"] * math.sqrt(facts["dim"]), facts["smoothing_radius"])

    def _sigma(self, facts: Facts) -> float:
        return math.hypot(facts["sigma"], 2 * facts["lipschitz"])

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement(
                "lipschitz", "state it with .assume(lipschitz=...), or assume second_moment"
            ),
            Requirement("sigma"),
            Requirement("diameter", 'bound the domain with .projector("ball", radius=...)'),
            Requirement(
                "perturbation", "give CustomProblem its pointwise= function", of_problem=True
            ),
        ],
        provides=[
            Provision("smoothing_radius", _radius, meaning="s = scale · D(σ/L + 1)δ"),
            Provision("smoothness", _smoothness, meaning="β = L√d / s"),
            Provision("sigma", _sigma, meaning="σ becomes √(σ² + 4L²)"),
        ],
    )

    def perturbation(self, facts: Facts, /) -> Perturbation:
        return functools.partial(_draw, facts["smoothing_radius"], int(facts["dim"]))


def _draw(radius: float, dim: int, count: int, rng: np.random.Generator) -> Array:
    # Dropping two coordinates of a uniform point on a sphere leaves one uniform in the ball.
    points = rng.standard_normal((count, dim + 2))
    return np.asarray(radius * points[:, :dim] / np.linalg.norm(points, axis=1, keepdims=True))
