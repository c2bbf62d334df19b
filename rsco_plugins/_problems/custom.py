"""A problem given by a function for its gradients."""

import copy
from collections.abc import Callable, Sequence, Set

import numpy as np

from rsco_core import Array, ArrayGradients, Gradients, Perturbation, Problem, Survey
from rsco_plugins import _checks
from rsco_plugins._data.groups import Groups
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._problems.constants import FROM_GRADIENTS
from rsco_plugins._problems.pooled import PooledProblem
from rsco_plugins._statistics import Indices


class CustomProblem:
    """Any convex losses.

    Args:
        gradients: From w of shape (dim,) to every sample's (sub)gradient, (n_samples, dim).
        n_samples: n.
        dim: d.
        pointwise: From (n, d) points to (n, d) gradients, each sample's at its own point. Only
            smoothing needs it.
        sample_weight: How many samples each row stands for.
        losses: From w to every sample's loss, (n_samples,). Methods that compare fits use it.
        groups: A label for each row's source. Every method then runs on the sources' mean losses.
    """

    def __init__(
        self,
        gradients: Callable[[Array], Array],
        n_samples: int,
        dim: int,
        *,
        pointwise: Callable[[Array], Array] | None = None,
        sample_weight: object = None,
        losses: Callable[[Array], Array] | None = None,
        groups: object = None,
    ) -> None:
        if not callable(gradients):
            raise TypeError(f"gradients must be a function of w; got {type(gradients).__name__}.")
        for name, function in {"pointwise": pointwise, "losses": losses}.items():
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function; got {type(function).__name__}.")
        self._losses = losses
        self._function, self._title, self._pointwise = gradients, "gradients(w)", pointwise
        self._shape = _checks.count("n_samples", n_samples), _checks.count("dim", dim)
        self._sample_weight = _checks.sample_weights(sample_weight, n_samples)
        self._groups = None if groups is None else Groups.of(groups, n_samples)

    @property
    def n_samples(self) -> int:
        return self._shape[0]

    @property
    def dim(self) -> int:
        return self._shape[1]

    @property
    def offers(self) -> Set[str]:
        optional = {"perturbation": self._pointwise, "losses": self._losses, "groups": self._groups}
        return {*FROM_GRADIENTS, "subset", *(name for name in optional if optional[name])}

    @property
    def groups(self) -> Indices:
        """Without sources, each row is its own."""
        return self._groups.numbers if self._groups else np.arange(self.n_samples)

    @property
    def group_names(self) -> Sequence[object]:
        return self._groups.plain_names if self._groups else ()

    def pooled(self) -> Problem:
        """A sample for each source: its rows' mean loss."""
        return PooledProblem(self, self._sample_weight)

    def without_groups(self, numbers: Indices, /) -> "CustomProblem":
        """The same rows, of which those of these sources have no weight."""
        rest = copy.copy(self)
        rest._sample_weight = self._sample_weight * ~np.isin(self.groups, numbers)
        return rest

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

    def losses(self, w: Array, /) -> Array:
        if self._losses is None:
            raise ValueError("This CustomProblem was made without a losses= function.")
        with np.errstate(over="ignore", invalid="ignore"):
            returned = self._losses(_checks.point(w, self.dim))
        values = _checks.real_array("losses(w)", returned).astype(np.float64)
        if values.shape != self._shape[:1]:
            raise ValueError(f"losses(w) must have shape {self._shape[:1]}; got {values.shape}.")
        return finite(values)

    def subset(self, rows: Indices, /) -> "CustomProblem":
        """Its functions still evaluate every row."""
        rows = _checks.row_numbers(rows, self.n_samples)

        def pointwise(points: Array) -> Array:
            assert self._pointwise is not None
            found, left = np.empty_like(points), np.arange(len(rows))
            while len(left):  # A row that is repeated has several points.
                now = left[np.unique(rows[left], return_index=True)[1]]
                everywhere = np.tile(points[0], (self.n_samples, 1))
                everywhere[rows[now]] = points[now]
                found[now] = np.asarray(self._pointwise(everywhere))[rows[now]]
                left = np.setdiff1d(left, now)
            return found

        return CustomProblem(
            lambda w: self.gradients(w).to_array()[rows],
            len(rows),
            self.dim,
            pointwise=pointwise if self._pointwise else None,
            sample_weight=self._sample_weight[rows],
            losses=(lambda w: self.losses(w)[rows]) if self._losses else None,
            groups=self._groups and Groups(self._groups.names, self._groups.numbers[rows]),
        )

    def estimate(self, name: str, survey: Survey, /) -> float:
        return FROM_GRADIENTS[name](self, survey)

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        pointwise = self._pointwise
        if pointwise is None:
            raise ValueError("Smoothing needs the pointwise= function of this CustomProblem.")
        offsets = draw(self.n_samples, rng)
        smoothed = copy.copy(self)
        smoothed._function, smoothed._title = lambda w: pointwise(w + offsets), "pointwise(points)"
        smoothed._losses = None
        return smoothed
