"""The implicit grid of Algorithm 1."""

import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Projector, Provision
from rsco_plugins.nets._radius import PROVIDES, REQUIRES


@attrs.frozen
class Grid:
    """Rounds each coordinate to a multiple of ξ/√d, in O(d) time and with nothing stored."""

    contract: ClassVar[Contract] = Contract(REQUIRES, [*PROVIDES, Provision("refinable_net")])

    def cover(self, domain: Projector, facts: Facts, /) -> Callable[[Array], Array]:
        spacing = facts["net_radius"] / math.sqrt(facts["dim"])

        def nearest(w: Array) -> Array:
            if np.abs(w).max() * np.finfo(np.float64).eps >= spacing:
                return w  # The floating-point numbers are the coarser grid.
            # The grid point may lie outside the domain; projecting it only brings it closer to w.
            return domain.project(np.round(w / spacing) * spacing)

        return nearest
