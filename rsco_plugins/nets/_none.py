"""No net, which turns Algorithm 1 into Algorithm 3."""

from collections.abc import Callable
from typing import ClassVar

import attrs

from rsco_core import Array, Contract, Facts, Projector, Provision, Requirement


def _per_sample(name: str) -> Requirement:
    return Requirement(
        name,
        f"state it with .assume({name}=...) if it holds of every sample, "
        'or use .net("grid"), which needs no such bound',
    )


@attrs.frozen
class NoNet:
    """Estimates the gradient at the iterate itself. The price is a bound on every sample."""

    contract: ClassVar[Contract] = Contract(
        requires=[_per_sample("sample_lipschitz"), _per_sample("sample_smoothness")],
        provides=[Provision("many_good_sets"), Provision("refinable_net")],
    )

    def cover(self, domain: Projector, facts: Facts, /) -> Callable[[Array], Array]:
        return lambda w: w
