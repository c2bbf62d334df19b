"""A challenger: a row that an adversary pastes many times has very near neighbours."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np
from scipy.spatial import KDTree

from rsco_core import Array, Contest, Contract


@attrs.frozen
class NearCopies:
    """Leaves out the rows that are nearest to their `neighbours`-th neighbour."""

    neighbours: int = attrs.field(default=5, validator=attrs.validators.gt(0))

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        trusted = contest.weight > 0
        points, crowding = contest.features[trusted], np.zeros(len(trusted))
        distances = KDTree(points).query(points, [self.neighbours + 1])[0]
        crowding[trusted] = 1 / (1 + np.ravel(distances))
        yield contest.without(contest.trust, crowding, 1.0)
