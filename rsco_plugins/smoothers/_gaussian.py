"""Convolution with a Gaussian."""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Perturbation, Provision, Requirement
from rsco_plugins import _checks
from rsco_plugins.smoothers._convolution import convolution_contract, paper_length


@attrs.frozen
class Gaussian:
    """Moves each sample once by a Gaussian vector whose root mean square length is s.

    An offset can have any length, so the theorem needs σ and L to hold on all of space.

    Args:
        scale: The constant in s = scale · D(σ/L + 1)δ.
    """

    scale: float = attrs.field(default=0.05, validator=_checks.positive)

    def _length(self, facts: Facts) -> float:
        return self.scale * paper_length(facts)

    contract: ClassVar[Contract] = convolution_contract(
        Provision("smoothing_length", _length, meaning="s = scale · D(σ/L + 1)δ"),
        Requirement(
            "bounds_hold_everywhere",
            "if σ and L hold outside the domain too, say .assume(bounds_hold_everywhere=True)",
            essential=False,
        ),
    )

    def perturbation(self, facts: Facts, /) -> Perturbation:
        dim = int(facts["dim"])
        return functools.partial(_normal, facts["smoothing_length"] / math.sqrt(dim), dim)


def _normal(deviation: float, dim: int, count: int, rng: np.random.Generator) -> Array:
    return rng.normal(0, deviation, (count, dim))
