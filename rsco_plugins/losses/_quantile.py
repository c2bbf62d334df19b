"""The pinball loss."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks


@attrs.frozen
class Quantile:
    """`quantile` · (y − z) where y is above z, and (1 − `quantile`) · (z − y) where it is below."""

    quantile: float = 0.5
    curvature_bound: ClassVar[float] = math.inf

    def __attrs_post_init__(self) -> None:
        _checks.number("quantile", self.quantile, high=1, closed=False)

    @property
    def slope_bound(self) -> float:
        return max(self.quantile, 1 - self.quantile)

    def values(self, z: Array, y: Array, /) -> Array:
        return self.slopes(z, y) * (z - y)

    def slopes(self, z: Array, y: Array, /) -> Array:
        return np.sign(z - y) / 2 + (0.5 - self.quantile)
