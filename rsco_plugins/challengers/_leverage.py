"""Trimming by leverage."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contest, Contract, TabularProblem


@attrs.frozen
class Leverage:
    """Leaves out the rows that lie furthest from the others, by Mahalanobis distance."""

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        yield contest.without(contest.trust, np.sum(contest.features**2, axis=1), 1.0)
        problem = contest.problem
        if isinstance(problem, TabularProblem) and (
            problem.cells().shape[1] > 2 * contest.features.shape[1]
        ):
            # A sketch is made of groups of like rows. This takes all those that pull, at once.
            yield contest.without(contest.trust, np.sum(contest.gradients**2, axis=1), 1.0)
