"""The probability simplex."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Facts, Provision
from rsco_plugins import _checks


@attrs.frozen
class Simplex:
    """w ≥ 0, with coordinates that add up to `total`."""

    total: float = attrs.field(default=1.0, validator=_checks.positive)

    def _diameter(self, facts: Facts) -> float:
        return math.sqrt(2) * self.total

    contract: ClassVar[Contract] = Contract(
        provides=[Provision("diameter", _diameter, meaning="D = √2 · total")]
    )

    def project(self, w: Array, /) -> Array:
        return onto_simplex(w, self.total)


def onto_simplex(w: Array, total: float) -> Array:
    # Measured from the largest entry, so that huge entries do not round `total` away.
    gaps = np.maximum(w - w.max(), -total)
    levels = (np.cumsum(np.sort(gaps)[::-1]) - total) / np.arange(1, len(w) + 1)
    return np.asarray(np.maximum(gaps - levels.max(), 0))
