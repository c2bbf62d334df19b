"""Protocols for problems and for access to their gradients."""

from collections.abc import Callable, Set
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from rsco_core._types import Array, Perturbation


@runtime_checkable
class Gradients(Protocol):
    """n vectors g₁ … gₙ in d dimensions, which need never exist as a matrix.

    A row of weight zero is left out exactly, however large it is.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """(n, d)."""

    @property
    def sample_weight(self) -> Array:
        """How many samples each row stands for; ones unless the user gave weights."""

    def weighted_sum(self, weights: Array, /) -> Array:
        """Σ weightsᵢ gᵢ, of shape (d,). Weights that add up to one give a mean."""

    def project(self, directions: Array, /) -> Array:
        """gᵢ · directions, from (d,) to (n,) or from (d, k) to (n, k). Huge rows may overflow."""

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        """Σ weightsᵢ (gᵢ − center)(gᵢ − center)ᵀ, of shape (d, d), for weights ≥ 0."""

    def to_array(self) -> Array:
        """The (n, d) matrix itself. Treat it as read-only."""


@runtime_checkable
class Problem(Protocol):
    """n convex sample losses of a vector w, of which some may be an adversary's."""

    @property
    def n_samples(self) -> int: ...

    @property
    def dim(self) -> int: ...

    @property
    def offers(self) -> Set[str]:
        """The constants that it can estimate, and abilities such as `"perturbation"`."""

    def gradients(self, w: Array, /) -> Gradients:
        """Every sample's (sub)gradient at w."""


@attrs.frozen(eq=False)
class Survey:
    """What a problem is told when it is asked to estimate a constant.

    `start` is a point of the domain, `project` maps onto it, and its `diameter` may be infinite.
    """

    epsilon: float
    start: Array
    project: Callable[[Array], Array]
    diameter: float
    rng: np.random.Generator


@runtime_checkable
class EstimableProblem(Problem, Protocol):
    """A problem that supplies the constants assumed as `"estimate"`."""

    def estimate(self, name: str, survey: Survey, /) -> float:
        """One of the constants in `offers`, in a way that an ε fraction of rows cannot spoil."""


@runtime_checkable
class PerturbableProblem(Problem, Protocol):
    """A problem that can be smoothed. It lists `"perturbation"` in `offers`."""

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        """The losses fᵢ(· + uᵢ), with each uᵢ drawn once."""
