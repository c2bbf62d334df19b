"""What smoothing by offsets of length s requires and provides, whatever their distribution."""

import math

from rsco_core import Contract, Facts, Provision, Requirement
from rsco_plugins._rates import ratio, relative_error


def paper_length(facts: Facts) -> float:
    """D(σ/L + 1)δ, the order of s at which smoothing costs as much as the estimator's error."""
    noise = ratio(facts["sigma"], facts["lipschitz"]) if facts["lipschitz"] else 0.0
    return facts["diameter"] * (noise + 1) * relative_error(facts)


def convolution_contract(length: Provision, *further: Requirement) -> Contract:
    def smoothness(_: object, facts: Facts) -> float:
        return ratio(facts["lipschitz"] * math.sqrt(facts["dim"]), facts[length.name])

    def sigma(_: object, facts: Facts) -> float:
        return math.hypot(facts["sigma"], 2 * facts["lipschitz"])

    return Contract(
        requires=[
            Requirement(
                "lipschitz", "state it with .assume(lipschitz=...), or assume second_moment"
            ),
            Requirement("sigma"),
            Requirement("diameter", 'bound the domain with .projector("ball", radius=...)'),
            Requirement(
                "perturbation", "give CustomProblem its pointwise= function", of_problem=True
            ),
            *further,
        ],
        provides=[
            length,
            Provision("smoothness", smoothness, meaning="β = L√d / s"),
            Provision("sigma", sigma, meaning="σ becomes √(σ² + 4L²)"),
        ],
    )
