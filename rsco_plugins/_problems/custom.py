"""A problem given by a function for its gradients."""

import copy
from collections.abc import Callable, Set

import numpy as np

from rsco_core import Array, ArrayGradients, Gradients, Perturbation, Problem, Survey
from rsco_plugins import _checks
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._problems.constants import FROM_GRADIENTS


class CustomProblem:
    """Any convex losses.

    Args:
        gradients: From w of shape (dim,) to every sample's (sub)gradient, (n_samples, dim).
        n_samples: n.
        dim: d.
        pointwise: From (n, d) points to (n, d) gradients, each sample's at its own point. Only
            smoothing needs it.
        sample_weight: How many samples each row stands for.
    """

    def __init__(
        self,
        gradients: Callable[[Array], Array],
        n_samples: int,
        dim: int,
        *,
        pointwise: Callable[[Array], Array] | None = None,
        sample_weight: object = None,
    ) -> None:
        if not callable(gradients):
            raise TypeError(f"gradients must be a function of w; got {type(gradients).__name__}.")
        if pointwise is not None and not callable(pointwise):
            raise TypeError(f"pointwise must be a function; got {type(pointwise).__name__}.")
        self._function, self._title, self._pointwise = gradients, "gradients(w)", pointwise
        self._shape = _checks.count("n_samples", n_samples), _checks.count("dim", dim)
        self._sample_weight = _checks.sample_weights(sample_weight, n_samples)

    @property
    def n_samples(self) -> int:
        return self._shape[0]

    @property
    def dim(self) -> int:
        return self._shape[1]

    @property
    def offers(self) -> Set[str]:
        return {*FROM_GRADIENTS, *(["perturbation"] if self._pointwise else [])}

    def gradients(self, w: Array, /) -> Gradients:
        # An adversary's huge row may overflow; it is then as huge as a float can be.
        with np.errstate(over="ignore", invalid="ignore"):
            returned = self._function(_checks.point(w, self.dim))
        vectors = _checks.real_array(self._title, returned).astype(np.float64)
        if vectors.shape != self._shape:
            raise ValueError(f"{self._title} must have shape {self._shape}; got {vectors.shape}.")
        if np.isnan(vectors).any():
            undefined = np.isnan(vectors) & ~np.isinf(vectors).any(axis=1, keepdims=True)
            if undefined.any():
                raise _checks.not_finite(self._title, np.nan, *np.argwhere(undefined)[0])
        return ArrayGradients(finite(vectors), self._sample_weight)

    def estimate(self, name: str, survey: Survey, /) -> float:
        return FROM_GRADIENTS[name](self, survey)

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        pointwise = self._pointwise
        if pointwise is None:
            raise ValueError("Smoothing needs the pointwise= function of this CustomProblem.")
        offsets = draw(self.n_samples, rng)
        smoothed = copy.copy(self)
        smoothed._function, smoothed._title = lambda w: pointwise(w + offsets), "pointwise(points)"
        return smoothed
