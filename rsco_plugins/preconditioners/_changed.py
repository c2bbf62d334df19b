"""A problem in other variables."""

import functools
from collections.abc import Set
from typing import cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    ArrayGradients,
    DivisibleProblem,
    Gradients,
    PerturbableProblem,
    Perturbation,
    Problem,
    Survey,
    ValuedProblem,
)
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._learners.variables import Variables
from rsco_plugins._problems.constants import FROM_GRADIENTS
from rsco_plugins._statistics import Indices

_KEPT = {*FROM_GRADIENTS, "losses", "subset", "perturbation"}
# Up to this size the gradients are written out, which is both faster and more exact.
_SMALL_CELLS = 500_000


@attrs.frozen(eq=False)
class ChangedProblem:
    _problem: Problem
    _variables: Variables

    @property
    def n_samples(self) -> int:
        return self._problem.n_samples

    @property
    def dim(self) -> int:
        return self._problem.dim

    @property
    def offers(self) -> Set[str]:
        return self._problem.offers & _KEPT

    def gradients(self, v: Array, /) -> Gradients:
        old = self._problem.gradients(self._variables.old(v))
        changed = _ChangedGradients(old, self._variables)
        if self.n_samples * self.dim > _SMALL_CELLS:
            return changed
        return ArrayGradients(finite(old.project(self._variables.matrix)), old.sample_weight)

    def losses(self, v: Array, /) -> Array:
        return cast(ValuedProblem, self._problem).losses(self._variables.old(v))

    def subset(self, rows: Indices, /) -> Problem:
        return ChangedProblem(cast(DivisibleProblem, self._problem).subset(rows), self._variables)

    def estimate(self, name: str, survey: Survey, /) -> float:
        return FROM_GRADIENTS[name](self, survey)

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        old_draw = functools.partial(_stretched, draw, self._variables.matrix)
        smoothed = cast(PerturbableProblem, self._problem).perturbed(old_draw, rng)
        return ChangedProblem(smoothed, self._variables)


def _stretched(draw: Perturbation, matrix: Array, count: int, rng: np.random.Generator) -> Array:
    return draw(count, rng) @ matrix.T


@attrs.frozen(eq=False)
class _ChangedGradients:
    """The chain rule: each gradient times the matrix."""

    _old: Gradients
    _variables: Variables

    @property
    def shape(self) -> tuple[int, int]:
        return self._old.shape

    @property
    def sample_weight(self) -> Array:
        return self._old.sample_weight

    def weighted_sum(self, weights: Array, /) -> Array:
        return self._old.weighted_sum(weights) @ self._variables.matrix

    def project(self, directions: Array, /) -> Array:
        return self._old.project(self._variables.matrix @ directions)

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        matrix = self._variables.matrix
        return (
            matrix.T @ self._old.second_moment(weights, center @ self._variables.inverse) @ matrix
        )

    def to_array(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return finite(self._old.to_array() @ self._variables.matrix)
