"""The protocol of a loss of a linear prediction."""

from typing import Protocol, runtime_checkable

from rsco_core._types import Array


@runtime_checkable
class Loss(Protocol):
    """A convex function of a prediction z and a target y. With one output, both have shape (n,).

    A smooth loss also has `curvatures(z, y)`, its second derivative in z.
    """

    def values(self, z: Array, y: Array, /) -> Array:
        """Each row's loss, of shape (n,)."""

    def slopes(self, z: Array, y: Array, /) -> Array:
        """Each row's (sub)derivative in z, in the shape of z."""
