"""The paper's rates, without their constants and logarithms."""

import math
from collections import ChainMap
from typing import cast

from rsco_core import Facts


def changed(facts: Facts, **numbers: float) -> Facts:
    """With these numbers on top. The others are still worked out only when they are read."""
    return ChainMap(numbers, cast(dict[str, float], facts))


def sample_size(facts: Facts) -> float:
    """n, in which a row of weight 3 counts three times."""
    return facts["sample_size" if "sample_size" in facts else "n_samples"]


def sampling_error(facts: Facts) -> float:
    """√(d log(1/τ) / n)."""
    return math.sqrt(facts["dim"] * math.log(1 / facts["failure_probability"]) / sample_size(facts))


def relative_error(facts: Facts) -> float:
    """δ = √ε + √(d log(1/τ) / n)."""
    return math.sqrt(facts.get("epsilon", 0.0)) + sampling_error(facts)


def bias(facts: Facts) -> float:
    """B = σδ, the order of the robust gradient's error."""
    return facts["sigma"] * relative_error(facts)


def ratio(numerator: float, denominator: float) -> float:
    """A quotient of bounds that may be zero, as when all gradients are equal."""
    if numerator == 0:
        return 0.0
    return numerator / denominator if denominator > 0 else math.inf
