"""Trimming by leverage."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contest, Contract


@attrs.frozen
class Leverage:
    """Leaves out the rows that lie furthest from the others, by Mahalanobis distance."""

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        yield contest.without(contest.trust, np.sum(contest.features**2, axis=1), 1.0)
