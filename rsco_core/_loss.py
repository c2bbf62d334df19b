"""The protocol of a loss of a linear prediction, and all that a loss may declare besides."""

from typing import Protocol, runtime_checkable

import numpy as np

from rsco_core._types import Array


@runtime_checkable
class Loss(Protocol):
    """A convex function of a prediction z and a target y. With one output, both have shape (n,).

    It may have kinks. Each row is judged on its own.
    """

    def values(self, z: Array, y: Array, /) -> Array:
        """Each row's loss, of shape (n,)."""

    def slopes(self, z: Array, y: Array, /) -> Array:
        """Each row's (sub)derivative in z, in the shape of z."""


@runtime_checkable
class SmoothLoss(Loss, Protocol):
    """A loss without kinks, which is faster to fit."""

    def curvatures(self, z: Array, y: Array, /) -> Array:
        """The second derivative in each entry of z, in the shape of z."""


@runtime_checkable
class QuadraticLoss(SmoothLoss, Protocol):
    """A loss that one step of Newton's method minimizes."""

    @property
    def quadratic(self) -> bool:
        """Whether its curvature is one constant, for every z and y."""


@runtime_checkable
class CoupledLoss(SmoothLoss, Protocol):
    """A loss of several outputs that is not a sum over them."""

    def couplings(self, z: Array, y: Array, /) -> Array:
        """p, in the shape of z, such that a row's Hessian is −ppᵀ off its diagonal."""


@runtime_checkable
class ClassLoss(Loss, Protocol):
    """A loss of classes. With two, y is ±1.

    With k > 2, z and y have shape (n, k), and y is +1 for the row's class and −1 for the others.
    It is then a `CoupledLoss`, or else the sum of its two-class losses over the k columns.
    """

    @property
    def multiclass(self) -> bool:
        """Whether it takes more than two classes."""


@runtime_checkable
class RangedLoss(Loss, Protocol):
    """A loss that is defined for some targets only."""

    @property
    def target_range(self) -> str:
        """Words that complete "y must be", such as "0 or more"."""

    def admits(self, y: Array, /) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]: ...


@runtime_checkable
class LinkedLoss(Loss, Protocol):
    """A loss whose z is not on the scale of y."""

    def link(self, mean: Array, /) -> Array:
        """The z that predicts this mean."""

    def inverse_link(self, z: Array, /) -> Array:
        """The mean that z predicts; for classes, probabilities in the shape of z."""


@runtime_checkable
class BoundedLoss(Loss, Protocol):
    """A loss with known constants. Either may be infinite."""

    @property
    def slope_bound(self) -> float: ...

    @property
    def curvature_bound(self) -> float: ...


@runtime_checkable
class AdaptiveLoss(Loss, Protocol):
    """A loss with a scale or a dispersion that an exact fit takes from the trusted rows."""

    def adapted(self, z: Array, y: Array, weights: Array, /) -> Loss:
        """The loss that suits these predictions, or itself if nothing is left to adapt."""
