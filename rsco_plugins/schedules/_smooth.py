"""The step for smooth risks."""

import math
from typing import ClassVar

import attrs

from rsco_core import Contract, Facts, Provision
from rsco_plugins._rates import bias, ratio
from rsco_plugins.nets._radius import SMOOTH_RISK


@attrs.frozen
class Smooth:
    """η = 1/β. With gradients off by at most B, the excess risk is at most βD²/2T + BD."""

    def _horizon(self, facts: Facts) -> float:
        return ratio(facts["smoothness"] * facts.get("diameter", math.inf), bias(facts))

    contract: ClassVar[Contract] = Contract(
        requires=[SMOOTH_RISK],
        provides=[
            Provision("rescalable_step"),
            Provision("horizon", _horizon, meaning="βD / B steps reach the rate, at η = 1/β"),
        ],
    )

    def step_size(self, step: int, facts: Facts, /) -> float:
        # A linear risk has β = 0; one step as long as the domain then does.
        return 1 / facts["smoothness"] if facts["smoothness"] else facts.get("diameter", 1.0)
