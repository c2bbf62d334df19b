"""The ℓ₁ ball."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Provision
from rsco_plugins import _checks
from rsco_plugins.projectors._coordinates import Coordinates, as_center, expanded
from rsco_plugins.projectors._simplex import onto_simplex


@attrs.frozen
class L1Ball:
    """‖w − center‖₁ ≤ radius, the lasso's constraint."""

    radius: float = attrs.field(validator=_checks.positive)
    center: Coordinates = attrs.field(default=0.0, converter=as_center)

    def _between_opposite_corners(self, facts: Facts) -> float:
        return 2 * self.radius

    contract: ClassVar[Contract] = Contract(
        provides=[
            Provision("diameter", _between_opposite_corners, meaning="D = 2 · radius"),
            Provision("ball"),
        ]
    )

    def project(self, w: Array, /) -> Array:
        center = expanded("center", self.center, len(w))
        sizes = np.abs(w - center)
        if sizes.sum() <= self.radius:
            return w
        return np.asarray(center + np.sign(w - center) * onto_simplex(sizes, self.radius))
