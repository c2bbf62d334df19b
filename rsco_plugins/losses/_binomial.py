"""Regression of successes out of trials."""

from typing import ClassVar

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.losses._logistic import Logistic


@attrs.frozen
class Binomial:
    """Half the deviance of a share of successes whose log odds are z. Trials are the precision."""

    target_range: ClassVar[str] = "a share from 0 to 1 (successes / trials, with precision=trials)"
    slope_bound: ClassVar[float] = 1.0
    curvature_bound: ClassVar[float] = 0.25

    def values(self, z: Array, y: Array, /) -> Array:
        surprise = y * np.logaddexp(0, -z) + (1 - y) * np.logaddexp(0, z)
        entropy = scipy.special.entr(y) + scipy.special.entr(1 - y)
        return np.asarray(np.maximum(surprise - entropy, 0))

    def slopes(self, z: Array, y: Array, /) -> Array:
        return (1 - y) * self.inverse_link(z) - y * self.inverse_link(-z)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        return Logistic().curvatures(z, y)

    def admits(self, y: Array, /) -> Mask:
        return (y >= 0) & (y <= 1)

    def link(self, mean: Array, /) -> Array:
        return scipy.special.logit(mean)

    def inverse_link(self, z: Array, /) -> Array:
        return scipy.special.expit(z)
