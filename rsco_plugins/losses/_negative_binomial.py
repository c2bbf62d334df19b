"""Negative binomial regression."""

import math

import attrs
import numpy as np
import scipy

from rsco_core import Array, Loss
from rsco_plugins import _checks
from rsco_plugins.losses._log_link import LogLink, exp, log_or_zero

_DISPERSIONS = np.logspace(-6, 4, 11)
# A count is wild if a law with very heavy tails explains it this many times better.
_WILD = 1e4


@attrs.frozen
class NegativeBinomial(LogLink):
    """Half the deviance of counts with the variance μ + `dispersion` · μ², for μ = exp(z).

    Without a dispersion it is that of 1, until an exact fit estimates it.
    """

    dispersion: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.dispersion is not None:
            _checks.number("dispersion", self.dispersion, closed=False)

    def values(self, z: Array, y: Array, /) -> Array:
        # In the log odds of a success, so that no term grows faster than the result.
        size, odds = self._size, z - math.log(self._size)
        best = log_or_zero(y) - math.log(size)
        failures = np.logaddexp(0, odds) - np.log1p(y / size)
        successes = np.logaddexp(0, -odds) - np.logaddexp(0, -best)
        return np.asarray(np.maximum(size * failures + y * successes, 0))

    def slopes(self, z: Array, y: Array, /) -> Array:
        mean = exp(z)
        return (mean - y) / (1 + mean / self._size)

    def curvatures(self, z: Array, y: Array, /) -> Array:
        mean = exp(z)
        damping = 1 + mean / self._size
        return mean / damping * (1 + y / self._size) / damping

    def adapted(self, z: Array, y: Array, weights: Array, /) -> Loss:
        """Maximum likelihood, in which a wild count has no say."""
        if self.dispersion is not None:
            return self

        wild = -math.log(_WILD) - np.log1p(y) - np.log(y + 2)

        def surprise(log_dispersion: float) -> float:
            size = math.exp(-log_dispersion)
            misfit = NegativeBinomial(1 / size).values(z, y)
            at_best = (
                -scipy.special.betaln(size, y + 1)
                - np.log(size + y)
                - size * np.log1p(y / size)
                - y * np.log1p(size / np.where(y > 0, y, 1))
            )
            return -float(weights @ np.fmax(at_best - misfit, wild))

        grid = np.log(_DISPERSIONS)
        best = int(np.argmin([surprise(point) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        found = scipy.optimize.minimize_scalar(surprise, bounds=bounds, method="bounded")
        return NegativeBinomial(math.exp(found.x))

    @property
    def _size(self) -> float:
        return 1 / (self.dispersion or 1.0)
