"""The classical decaying step."""

import math
from typing import ClassVar

import attrs

from rsco_core import Contract, Facts
from rsco_plugins import _checks


@attrs.frozen
class InverseSqrt:
    """ηₜ = step / √t. No theorem of the paper covers it."""

    step: float = attrs.field(default=1.0, validator=_checks.positive)

    contract: ClassVar[Contract] = Contract()

    def step_size(self, step: int, facts: Facts, /) -> float:
        return self.step / math.sqrt(step)
