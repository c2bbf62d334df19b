"""The Euclidean ball."""

from typing import ClassVar

import attrs

from rsco_core import Array, Contract, Facts, Provision
from rsco_plugins import _checks
from rsco_plugins._statistics import length
from rsco_plugins.projectors._coordinates import Coordinates, as_center, expanded


@attrs.frozen
class Ball:
    """‖w − center‖₂ ≤ radius."""

    radius: float = attrs.field(validator=_checks.positive)
    center: Coordinates = attrs.field(default=0.0, converter=as_center)

    def _diameter(self, facts: Facts) -> float:
        return 2 * self.radius

    contract: ClassVar[Contract] = Contract(
        provides=[Provision("diameter", _diameter, meaning="D = 2 · radius"), Provision("ball")]
    )

    def project(self, w: Array, /) -> Array:
        center = expanded("center", self.center, len(w))
        distance = length(w - center)
        return w if distance <= self.radius else center + (w - center) / distance * self.radius
