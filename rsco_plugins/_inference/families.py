"""First guesses at the law of a target, from its mean and variance. `_noise` corrects them."""

from typing import Literal, TypeAlias

import attrs
import numpy as np
import scipy

from rsco_core import Array, LinkedLoss, Loss, RangedLoss, SmoothLoss

# An amount may be exactly zero. A rate is a count over its precision, and a share is one of trials.
Kind: TypeAlias = Literal["real", "amount", "count", "rate", "share", "fraction"]

# A fraction that comes of no whole trials is taken on this grid.
_STEPS = 1000
_SUREST = 1e-12


def kind_of(loss: Loss, y: Array, precision: Array) -> Kind:
    is_family = isinstance(loss, LinkedLoss) and isinstance(loss, SmoothLoss)
    if not (is_family and isinstance(loss, RangedLoss)):
        return "real"
    negative, zero, large = loss.admits(np.array([-1.0, 0.0, 2.0]))
    if negative:
        return "real"
    if not large:
        return "share" if _is_whole(precision) and _is_whole(y * precision) else "fraction"
    # Whole sums of money are no counts: none is as small as 1.
    if zero and _is_whole(y) and (y.min() > 0 or 1 in y):
        return "count"
    return (
        "rate"
        if zero and _is_whole(y * precision) and precision.min() < precision.max()
        else "amount"
    )


def variance_function(kind: Kind, loss: Loss, z: Array) -> Array:
    """Of a target with a precision of 1, up to a factor."""
    if kind == "real" or not (isinstance(loss, LinkedLoss) and isinstance(loss, SmoothLoss)):
        return np.ones(len(z))
    if kind in ("share", "fraction"):
        z = z.clip(-20, 20)
    rates = (loss.inverse_link(z + 1e-3) - loss.inverse_link(z - 1e-3)) / 2e-3
    return np.asarray(rates**2 / loss.curvatures(z, loss.inverse_link(z)))


@attrs.frozen(eq=False)
class Guess:
    """A Gaussian, a gamma beside a pile at zero, a negative binomial or a widened binomial.

    Attributes:
        zeros: An amount is zero with the chance exp(−zeros · mean² / variance).
    """

    kind: Kind
    mean: Array
    variance: Array
    precision: Array
    zeros: float

    def scores(self, y: Array) -> Array:
        """Normal scores. A value that has a chance of its own is spread evenly over it."""
        if self.kind == "real":
            return (y - self.mean) / np.sqrt(self.variance)
        if self.kind == "amount":
            none, shape, scale = self._gamma()
            high = none + (1 - none) * scipy.special.gammainc(shape, y / scale)
            low = high * (y > 0)
        else:
            counts = np.round(y * self._steps())
            low, high = self._below(counts - 1), self._below(counts)
        evenly = (np.arange(1, len(y) + 1) * scipy.constants.golden) % 1
        return np.asarray(
            scipy.special.ndtri((low + evenly * (high - low)).clip(_SUREST, 1 - _SUREST))
        )

    def values(self, scores: Array) -> Array:
        """The least target with each normal score."""
        if self.kind == "real":
            return self.mean + scores * np.sqrt(self.variance)
        chances = scipy.special.ndtr(scores).clip(_SUREST, 1 - _SUREST)
        if self.kind == "amount":
            none, shape, scale = self._gamma()
            above = ((chances - none) / (1 - none)).clip(0)
            return np.asarray(scale * scipy.special.gammaincinv(shape, above))
        steps = self._steps()
        reach = np.ceil(
            steps * (self.mean + np.sqrt(self.variance / (1 - chances)))
        )  # Chebyshev's.
        low, high = np.full(len(steps), -1.0), steps if self._is_bounded else reach
        for _ in range(int(np.log2(np.nanmax(high.clip(max=2**53), initial=0) + 1)) + 1):
            middle = np.ceil((low + high) / 2)
            is_enough = self._below(middle) >= chances
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.asarray(np.abs(high) / steps)

    @property
    def _is_bounded(self) -> bool:
        return self.kind in ("share", "fraction")

    def _steps(self) -> Array:
        """How many make a target of 1."""
        if self.kind in ("rate", "share"):
            return self.precision
        return np.full(len(self.mean), _STEPS if self.kind == "fraction" else 1.0)

    def _below(self, counts: Array) -> Array:
        """The chance of at most so many steps."""
        steps, mean = self._steps(), self.mean.clip(_SUREST)
        if self._is_bounded:
            mean = mean.clip(max=1 - _SUREST)
            spread = np.minimum(self.variance * steps / (mean * (1 - mean)), steps).clip(1)
            fewer = (counts + 0.5) / spread - 0.5
            found = scipy.special.betainc(steps / spread - fewer, fewer + 1, 1 - mean)
            found = np.where(counts >= steps, 1, found)
        else:
            spread = (self.variance * steps / mean).clip(1 + 1e-6)
            found = scipy.special.betainc(mean * steps / (spread - 1), counts + 1, 1 / spread)
        return np.where(counts < 0, 0, found)

    def _gamma(self) -> tuple[Array, Array, Array]:
        """The chance of zero, and the shape and the scale of the rest."""
        ratios = self.mean**2 / self.variance
        some = -np.expm1(-self.zeros * ratios).clip(max=-_SUREST)
        shape = 1 / ((1 + 1 / ratios) * some - 1).clip(0.01 / (1 + ratios))
        return 1 - some, shape, self.mean / some / shape


def _is_whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))
