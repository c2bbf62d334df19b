"""A linear change of variables."""

import attrs
import numpy as np

from rsco_core import Array, Proximal
from rsco_plugins._learners.linear.region import nearest

_ROUNDING = 1e-14


@attrs.frozen(eq=False)
class Variables:
    """w = origin + matrix @ v."""

    origin: Array
    matrix: Array
    inverse: Array

    def old(self, v: Array) -> Array:
        return self.origin + self.matrix @ v

    def new(self, w: Array) -> Array:
        return self.inverse @ (w - self.origin)

    def nearest(self, proximal: Proximal, v: Array, step: float) -> Array:
        """The projection in v on a domain that is given in w. There is no penalty to step on."""
        w = self.old(v)
        inside = proximal(w, 0.0)
        rounding = _ROUNDING * (np.abs(self.origin) + np.abs(self.matrix) @ np.abs(v))
        if np.all(np.abs(inside - w) <= rounding):
            return v
        metric = self.inverse.T @ self.inverse
        return self.new(nearest(metric, w, lambda point: proximal(point, 0.0), inside))
