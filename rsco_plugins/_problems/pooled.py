"""The problem whose samples are the sources of another's rows."""

import functools
from collections.abc import Set
from typing import cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    ArrayGradients,
    EstimableProblem,
    Fit,
    FittableProblem,
    Gradients,
    GroupedProblem,
    PerturbableProblem,
    Perturbation,
    Problem,
    Projector,
    Survey,
    Trust,
    ValuedProblem,
)
from rsco_plugins._data.groups import sums_by_group
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._problems.constants import FROM_GRADIENTS

_KEPT = {*FROM_GRADIENTS, "perturbation", "losses", "fit"}
# These are constants of the risk, which pooling leaves as it is.
_OF_THE_RISK = "smoothness", "lipschitz"
_MOST_CELLS = 20_000_000


class PooledProblem:
    """Each sample is the mean loss of one source's `rows`."""

    def __init__(self, rows: GroupedProblem, weights: Array) -> None:
        self.rows, self._row_weights, self._numbers = rows, weights, rows.groups
        sizes = np.bincount(self._numbers, weights, len(rows.group_names) or rows.n_samples)
        self._shares = weights / np.where(sizes > 0, sizes, 1)[self._numbers]
        # Their mean is 1, since whole weights would count as repeated samples.
        self.weights: Array = sizes / sizes[sizes > 0].mean()

    @property
    def n_samples(self) -> int:
        return len(self.weights)

    @property
    def dim(self) -> int:
        return self.rows.dim

    @property
    def offers(self) -> Set[str]:
        return {*self.rows.offers & _KEPT, "pooling"}

    def gradients(self, w: Array, /) -> Gradients:
        found = _PooledGradients(self, self.rows.gradients(w))
        return found.written_out if self.n_samples * self.dim <= _MOST_CELLS else found

    def losses(self, w: Array, /) -> Array:
        return self.means(cast(ValuedProblem, self.rows).losses(w))

    def estimate(self, name: str, survey: Survey, /) -> float:
        if name in _OF_THE_RISK:
            return cast(EstimableProblem, self.rows).estimate(name, survey)
        return FROM_GRADIENTS[name](self, survey)

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> Problem:
        rows = cast(PerturbableProblem, self.rows).perturbed(draw, rng)
        return PooledProblem(cast(GroupedProblem, rows), self._row_weights)

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        by_row = (trust(self) if callable(trust) else trust)[self._numbers]
        return cast(FittableProblem, self.rows).fit(by_row, domain, start, rough=rough)

    @np.errstate(over="ignore", invalid="ignore")
    def means(self, values: Array | LinearGradients) -> Array:
        """For each source, of its rows' values."""
        if isinstance(values, LinearGradients):
            return values.by_group(self.n_samples, self._numbers, self._shares)
        return finite(sums_by_group(self.n_samples, values, self._numbers, self._shares))

    def spread(self, weights: Array) -> Array:
        """Each source's weight, dealt out to its rows."""
        return np.asarray(weights[self._numbers] * self._shares)


@attrs.frozen(eq=False, slots=False)
class _PooledGradients:
    """For many sources in many dimensions, where only products are affordable."""

    problem: PooledProblem
    rows: Gradients

    @functools.cached_property
    def written_out(self) -> Gradients:
        rows = self.rows if isinstance(self.rows, LinearGradients) else self.rows.to_array()
        return ArrayGradients(self.problem.means(rows), self.sample_weight)

    @property
    def shape(self) -> tuple[int, int]:
        return self.problem.n_samples, self.problem.dim

    @property
    def sample_weight(self) -> Array:
        return self.problem.weights

    def weighted_sum(self, weights: Array, /) -> Array:
        return self.rows.weighted_sum(self.problem.spread(weights))

    def project(self, directions: Array, /) -> Array:
        return self.problem.means(self.rows.project(directions))

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        return self.written_out.second_moment(weights, center)

    def to_array(self) -> Array:
        return self.written_out.to_array()
