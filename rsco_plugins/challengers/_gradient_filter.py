"""The paper's filter as a challenger."""

from collections import ChainMap
from collections.abc import Iterator
from typing import ClassVar, cast

import attrs

from rsco_core import Array, ArrayGradients, Contest, Contract


@attrs.frozen
class GradientFilter:
    """Proposes the rows that the builder's estimator keeps of the whitened gradients.

    The fit to them is at least as good, on those rows, as a step along the robust gradient.
    """

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        facts = ChainMap({"sigma": 1.0}, cast(dict[str, float], contest.facts))
        gradients = ArrayGradients(contest.gradients, contest.weight)
        yield contest.trust * contest.estimator.estimate(gradients, facts, contest.rng).weights
