"""Coefficients that rise, as those of ordered categories often should."""

from typing import ClassVar

import attrs
import numpy as np
from scipy.optimize import isotonic_regression

from rsco_core import Array, Contract, Facts, Provision


@attrs.frozen
class Monotone:
    """−bound ≤ w₁ ≤ … ≤ w_d ≤ bound."""

    bound: float = attrs.field(default=10.0, validator=attrs.validators.gt(0))

    def _diameter(self, facts: Facts) -> float:
        return float(2 * self.bound * np.sqrt(facts["dim"]))

    contract: ClassVar[Contract] = Contract(
        provides=[Provision("diameter", _diameter, meaning="D = 2 · bound · √d")]
    )

    def project(self, w: Array, /) -> Array:
        return np.asarray(isotonic_regression(w).x.clip(-self.bound, self.bound))
