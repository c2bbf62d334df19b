"""What both of Algorithm 1's nets require and provide."""

import math

from rsco_core import Facts, Provision, Requirement
from rsco_plugins._rates import ratio


def _radius(_: object, facts: Facts) -> float:
    if facts["epsilon"] == 0 or facts["smoothness"] == 0:
        return 0.0
    return ratio(facts["sigma"] * math.sqrt(facts["epsilon"]), facts["smoothness"])


SMOOTH_RISK = Requirement(
    "smoothness",
    'state it with .assume(smoothness=...), as a number or "estimate"; for a nonsmooth risk '
    "assume lipschitz or second_moment instead, and it is smoothed",
)
REQUIRES = (Requirement("epsilon"), Requirement("sigma"), SMOOTH_RISK)
PROVIDES = (Provision("net_radius", _radius, meaning="ξ = σ√ε / β"), Provision("dense_good_sets"))
