"""Twice differentiable losses of predictions z and targets y, both of shape (n, outputs).

Each is zero at a perfect prediction, so that ratios of losses have a meaning.
"""

import math
from typing import ClassVar, Protocol

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

_LARGEST_EXPONENT = 300.0


class SmoothLoss(Protocol):
    @property
    def negligible(self) -> float:
        """A mean loss at which a fit may stop, for losses whose infimum is never reached."""

    def values(self, z: Array, y: Array) -> Array:
        """Of shape (n,)."""

    def slopes(self, z: Array, y: Array) -> Array: ...

    def curvatures(self, z: Array, y: Array) -> tuple[Array, Array | None]:
        """(c, p), where a row's Hessian is diag(c) − ppᵀ. p is None for separate outputs."""


@attrs.frozen
class Squared:
    negligible: ClassVar[float] = 0.0

    def values(self, z: Array, y: Array) -> Array:
        return np.asarray((z - y)[:, 0] ** 2 / 2)

    def slopes(self, z: Array, y: Array) -> Array:
        return z - y

    def curvatures(self, z: Array, y: Array) -> tuple[Array, None]:
        return np.ones_like(z), None


@attrs.frozen
class Huber:
    threshold: float
    negligible: ClassVar[float] = 0.0

    def values(self, z: Array, y: Array) -> Array:
        slopes = self.slopes(z, y)
        return np.asarray((slopes * (z - y - slopes / 2))[:, 0])

    def slopes(self, z: Array, y: Array) -> Array:
        return np.clip(z - y, -self.threshold, self.threshold)

    def curvatures(self, z: Array, y: Array) -> tuple[Array, None]:
        # A trace of curvature outside keeps Newton's step defined in every direction.
        excess = np.maximum(np.abs(z - y) / self.threshold, 1)
        return np.where(excess > 1, 0.01 / excess, 1.0), None


@attrs.frozen
class Poisson:
    """Half the deviance, with z the logarithm of the mean."""

    negligible: ClassVar[float] = 1e-12

    def values(self, z: Array, y: Array) -> Array:
        return np.asarray((_exp(z) - y * z - y + scipy.special.xlogy(y, y))[:, 0].clip(0))

    def slopes(self, z: Array, y: Array) -> Array:
        return _exp(z) - y

    def curvatures(self, z: Array, y: Array) -> tuple[Array, None]:
        return _exp(z), None


def _exp(z: Array) -> Array:
    return np.exp(np.minimum(z, _LARGEST_EXPONENT))


@attrs.frozen
class Logistic:
    """Targets are ±1."""

    negligible: ClassVar[float] = 1e-4

    def values(self, z: Array, y: Array) -> Array:
        margins = (y * z)[:, 0]
        return np.asarray(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0))

    def slopes(self, z: Array, y: Array) -> Array:
        return -y * scipy.special.expit(-y * z)

    def curvatures(self, z: Array, y: Array) -> tuple[Array, None]:
        odds = np.exp(-np.abs(z))
        return odds / (1 + odds) ** 2, None


@attrs.frozen
class Softmax:
    """Targets are +1 in the column of the class, and −1 in the others."""

    negligible: ClassVar[float] = 1e-4

    def values(self, z: Array, y: Array) -> Array:
        return np.asarray(-log_softmax(z)[y > 0])

    def slopes(self, z: Array, y: Array) -> Array:
        return np.exp(log_softmax(z)) - (y > 0)

    def curvatures(self, z: Array, y: Array) -> tuple[Array, Array]:
        probabilities = np.exp(log_softmax(z))
        return probabilities, probabilities


def log_softmax(z: Array) -> Array:
    return np.asarray(scipy.special.log_softmax(z, axis=1))


@attrs.frozen
class RoundedKink:
    """`above` · max(r, 0) + `below` · max(−r, 0) for r = y − z, with the kink rounded off.

    For the hinge loss, where y = ±1, r is 1 − yz instead. At `width` zero the loss is exact,
    and has slopes but no curvatures.
    """

    above: float
    below: float
    width: float = 0.0
    of_margin: bool = False

    @property
    def negligible(self) -> float:
        return self.width / 50 if self.of_margin else 0.0

    def values(self, z: Array, y: Array) -> Array:
        r = self._residuals(z, y)
        values = self._mean_slope * np.hypot(r, self.width) + (self.above - self._mean_slope) * r
        return np.asarray(values.sum(axis=1))

    def slopes(self, z: Array, y: Array) -> Array:
        r = self._residuals(z, y)
        signs = r / np.hypot(r, self.width) if self.width else np.sign(r)
        slopes = self._mean_slope * (1 - signs) - self.above
        return y * slopes if self.of_margin else slopes

    def curvatures(self, z: Array, y: Array) -> tuple[Array, None]:
        sizes = np.hypot(self._residuals(z, y), self.width)
        return self._mean_slope * (self.width / sizes) ** 2 / sizes, None

    @property
    def _mean_slope(self) -> float:
        return (self.above + self.below) / 2

    def _residuals(self, z: Array, y: Array) -> Array:
        return 1 - y * z if self.of_margin else y - z


HINGE = RoundedKink(above=1.0, below=0.0, of_margin=True)


def slope_bound(loss: SmoothLoss) -> float:
    """The most that the loss can change with its predictions."""
    if isinstance(loss, RoundedKink):
        return max(loss.above, loss.below)
    return 1.0 if isinstance(loss, Logistic) else math.inf


def curvature_bound(loss: SmoothLoss) -> float:
    return {Squared: 1.0, Huber: 1.0, Logistic: 0.25, Softmax: 0.5}.get(type(loss), math.inf)


def is_of_labels(loss: SmoothLoss) -> bool:
    return isinstance(loss, Logistic | Softmax) or (
        isinstance(loss, RoundedKink) and loss.of_margin
    )


def margins(z: Array, y: Array) -> Array:
    """By how much each row's own class beats the best other one."""
    if y.shape[1] == 1:
        return np.asarray((y * z)[:, 0])
    return np.asarray(z[y > 0] - np.where(y > 0, -np.inf, z).max(axis=1))


def labels_of(y: Array) -> Indices:
    return (y[:, 0] > 0).astype(np.intp) if y.shape[1] == 1 else np.asarray(y.argmax(axis=1))
