"""A step that the user picks."""

from typing import ClassVar

import attrs

from rsco_core import Contract, Facts
from rsco_plugins import _checks


@attrs.frozen
class Constant:
    """η = step. No theorem covers it."""

    step: float = attrs.field(validator=_checks.positive)

    contract: ClassVar[Contract] = Contract()

    def step_size(self, step: int, facts: Facts, /) -> float:
        return self.step
