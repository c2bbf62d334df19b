"""The paper's rates, without their constants and logarithms."""

import math

from rsco_core import Facts


def sample_size(facts: Facts) -> float:
    """n, in which a row of weight 3 counts three times."""
    return facts["sample_size" if "sample_size" in facts else "n_samples"]


def relative_error(facts: Facts) -> float:
    """δ = √ε + √(d log(1/τ) / n)."""
    sampling = facts["dim"] * math.log(1 / facts["failure_probability"]) / sample_size(facts)
    return math.sqrt(facts.get("epsilon", 0.0)) + math.sqrt(sampling)


def bias(facts: Facts) -> float:
    """B = σδ, the order of the robust gradient's error."""
    return facts["sigma"] * relative_error(facts)


def ratio(numerator: float, denominator: float) -> float:
    """A quotient of bounds that may be zero, as when all gradients are equal."""
    if numerator == 0:
        return 0.0
    return numerator / denominator if denominator > 0 else math.inf
