"""The robust mean of the rows of a table."""

from collections.abc import Sequence, Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Contract,
    Default,
    Gradients,
    Guarantee,
    Outcome,
    Plan,
    RobustMeanEstimator,
    Solver,
)
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.intake import as_rows, check_finite
from rsco_plugins._data.linear_gradients import LinearGradients
from rsco_plugins._data.shift import robust_shift


def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = "evidence",
    sample_weight: object = None,
    seed: int | np.random.Generator | None = 0,
    **assumptions: float,
) -> Array:
    """The mean of the clean rows of X, of shape (d,).

    Args:
        X: An (n, d) array, data frame, scipy sparse matrix or Dask array.
        epsilon: The largest fraction of the rows that may be an adversary's.
        estimator: A registered name or an instance.
        sample_weight: How many samples each row stands for.
        seed: The same seed gives the same result.
        assumptions: Any others that the estimator requires.
    """
    _checks.number("epsilon", epsilon, high=0.5)
    builder = Solver.builder().assume(epsilon=epsilon, **assumptions)
    solver = builder.method(_OneEstimate()).estimator(estimator).build()
    rows = as_rows(X)
    weight = _checks.sample_weights(sample_weight, rows.shape[0])
    check_finite(rows)
    shift = robust_shift(rows, weight)
    vectors = LinearGradients(Design(rows, False, shift), np.ones((len(weight), 1)), shift, weight)
    return solver.solve(_Vectors(vectors), seed=seed).w


@attrs.frozen
class _Vectors:
    """The losses xᵢ · w, whose gradients are the rows."""

    vectors: Gradients
    offers: ClassVar[Set[str]] = frozenset()

    @property
    def n_samples(self) -> int:
        return self.vectors.shape[0]

    @property
    def dim(self) -> int:
        return self.vectors.shape[1]

    def gradients(self, w: Array, /) -> Gradients:
        return self.vectors


@attrs.frozen
class _OneEstimate:
    """Returns the estimated gradient, so that the solver checks the estimator as in any run."""

    contract: ClassVar[Contract] = Contract()

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [Default("estimator", None, "")]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(None, "")

    def run(self, plan: Plan, /) -> Outcome:
        found = plan.estimator.estimate(plan.problem.gradients(plan.start), plan.facts, plan.rng)
        return Outcome(found.mean, found.weights, converged=True)
