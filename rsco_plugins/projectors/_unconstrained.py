"""All of space."""

from typing import ClassVar

import attrs

from rsco_core import Array, Contract


@attrs.frozen
class Unconstrained:
    """No constraint. The paper's theorems need a bounded domain, so none of them applies."""

    contract: ClassVar[Contract] = Contract()

    def project(self, w: Array, /) -> Array:
        return w
