"""Trimming by loss."""

from collections.abc import Iterator
from typing import ClassVar

import attrs

from rsco_core import Array, Contest, Contract

_STEPS = 2


@attrs.frozen
class Trimming:
    """Leaves out the rows that fit worst, in two steps with a refit after each."""

    contract: ClassVar[Contract] = Contract()

    def propose(self, contest: Contest, /) -> Iterator[Array]:
        trust = contest.trust
        for _ in range(_STEPS):
            trust = contest.without(trust, contest.misfits(trust), 1 / _STEPS)
        yield trust
