"""A loss: least squares that minds errors on one side more than on the other."""

import attrs
import numpy as np

from rsco_core import Array


@attrs.frozen
class Expectile:
    """Half the squared error, times `level` where y is above z and 1 − `level` elsewhere."""

    level: float = attrs.field(
        default=0.5, validator=[attrs.validators.gt(0), attrs.validators.lt(1)]
    )

    def values(self, z: Array, y: Array, /) -> Array:
        return self.slopes(z, y) * (z - y) / 2

    def slopes(self, z: Array, y: Array, /) -> Array:
        return self.curvatures(z, y) * (z - y)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return np.where(y > z, self.level, 1 - self.level)
