"""The step for Lipschitz risks without smoothing."""

import math
from typing import ClassVar

import attrs

from rsco_core import Contract, Facts, Provision, Requirement
from rsco_plugins._rates import bias, ratio


@attrs.frozen
class Lipschitz:
    """η = D / ((L + B)√T), the step of the lemma's proof."""

    def _horizon(self, facts: Facts) -> float:
        steps = ratio(facts["lipschitz"] + bias(facts), bias(facts))
        return steps * steps

    contract: ClassVar[Contract] = Contract(
        requires=[
            Requirement("lipschitz"),
            Requirement("sigma"),
            Requirement("diameter", 'bound the domain with .projector("ball", radius=...)'),
        ],
        provides=[
            Provision("rescalable_step"),
            Provision(
                "horizon",
                _horizon,
                meaning="((L + B)/B)² steps reach the rate, at η = D/((L + B)√T)",
            ),
        ],
    )

    def step_size(self, step: int, facts: Facts, /) -> float:
        bound = facts["lipschitz"] + bias(facts)
        return facts["diameter"] / (bound * math.sqrt(facts["iterations"])) if bound else 0.0
