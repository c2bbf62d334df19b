"""The robust mean of the rows of a table."""

import warnings
from collections.abc import Sequence, Set
from typing import ClassVar, Literal, cast, overload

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
from rsco_plugins._data.intake import as_rows, in_memory, is_dask, is_frame
from rsco_plugins._data.shift import robust_shift
from rsco_plugins._means.broken import broken_rows, refusal, zeroed
from rsco_plugins._means.trust import trusted_mean, vectors_of
from rsco_plugins._reports.series import Series, by_column
from rsco_plugins._statistics import Mask
from rsco_plugins.data_warnings import EpsilonTooSmallWarning
from rsco_plugins.estimators import EvidenceFilter


@overload
def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = ...,
    sample_weight: object = ...,
    seed: int | np.random.Generator | None = ...,
    non_finite: Literal["raise", "drop"] = ...,
    return_weights: Literal[False] = ...,
    as_series: Literal[False] = ...,
    **assumptions: float,
) -> Array: ...


@overload
def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = ...,
    sample_weight: object = ...,
    seed: int | np.random.Generator | None = ...,
    non_finite: Literal["raise", "drop"] = ...,
    return_weights: Literal[True],
    as_series: Literal[False] = ...,
    **assumptions: float,
) -> tuple[Array, Array]: ...


@overload
def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = ...,
    sample_weight: object = ...,
    seed: int | np.random.Generator | None = ...,
    non_finite: Literal["raise", "drop"] = ...,
    return_weights: Literal[False] = ...,
    as_series: Literal[True],
    **assumptions: float,
) -> Series: ...


@overload
def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = ...,
    sample_weight: object = ...,
    seed: int | np.random.Generator | None = ...,
    non_finite: Literal["raise", "drop"] = ...,
    return_weights: bool = ...,
    as_series: bool = ...,
    **assumptions: float,
) -> "Array | Series | tuple[Array | Series, Array]": ...


def robust_mean(
    X: object,
    epsilon: float,
    *,
    estimator: RobustMeanEstimator | str = "evidence",
    sample_weight: object = None,
    seed: int | np.random.Generator | None = 0,
    non_finite: Literal["raise", "drop"] = "raise",
    return_weights: bool = False,
    as_series: bool = False,
    **assumptions: float,
) -> "Array | Series | tuple[Array | Series, Array]":
    """The mean of the clean rows of X, of shape (d,). Of a single column of shape (n,), a number.

    The default estimator also judges each column in its own unit, and with no more rows than
    columns it weighs the rows by their distances. Any other one gets the rows as they are.

    Args:
        X: An (n, d) or (n,) array, list, data frame, Series, scipy sparse matrix or Dask array.
        epsilon: The largest fraction of the rows that may be an adversary's.
        estimator: A registered name or an instance.
        sample_weight: How many samples each row stands for.
        seed: The same seed gives the same result.
        non_finite: With `"drop"`, a row with NaN or an infinity is one of the bad rows.
        return_weights: Return the mean and each row's trust, from 0 to 1.
        as_series: Return a pandas Series, under a frame's column names.
        assumptions: Any others that the estimator requires.
    """
    _checks.number("epsilon", epsilon, high=0.5)
    _checks.choice("non_finite", non_finite, ("raise", "drop"))
    _checks.flag("return_weights", return_weights)
    if _checks.flag("as_series", as_series):
        _checks.require_extra("as_series=True", "pandas", package="pandas", extra="pandas")
    builder = Solver.builder().method(_OneEstimate()).estimator(estimator)
    builder.assume(epsilon=epsilon, **assumptions).build()  # Its errors come before any work.

    table, is_column = _as_table(X := in_memory(X))
    rows = as_rows(table)
    weight = _checks.sample_weights(sample_weight, rows.shape[0])
    unspent = epsilon
    if (broken := broken_rows(rows)).any():
        if non_finite == "raise":
            raise refusal(X, rows, broken)
        unspent = _left_of(epsilon, weight, broken)
        rows, weight = zeroed(table, rows), weight * ~broken

    if (estimator == "evidence" or type(estimator) is EvidenceFilter) and not assumptions:
        mean, trust = trusted_mean(rows, weight, epsilon, unspent, np.random.default_rng(seed))
    else:
        vectors = _Vectors(vectors_of(rows, weight, robust_shift(rows, weight)))
        result = builder.assume(epsilon=unspent, **assumptions).build().solve(vectors, seed=seed)
        mean, trust = result.w, result.weights * ~broken
    answer = by_column(mean, X) if as_series else mean[0] if is_column else mean
    return (answer, trust) if return_weights else answer


def _as_table(X: object) -> tuple[object, bool]:
    """X with two axes, and whether it came with one."""
    _checks.known_chunks("X", X)
    if is_frame(X) and np.asarray(X).dtype == object:  # To name a column that is no number.
        for at, name in enumerate(getattr(X, "columns", ())):
            _checks.real_array(f"Column {name!r}", getattr(X, "iloc", cast(Array, X))[:, at])
    table = cast(Array, X) if is_dask(X) or hasattr(X, "tocsr") else _checks.real_array("X", X)
    return (table.reshape((-1, 1)), True) if table.ndim == 1 else (table, False)


def _left_of(epsilon: float, weight: Array, broken: Mask) -> float:
    """The share of the other rows that may still be bad."""
    if not weight[~broken].any():
        raise ValueError("Every row of X that has weight contains NaN or an infinity.")
    share = float(weight @ broken / weight.sum())
    if share <= epsilon * (1 + 1e-9):
        return max(epsilon - share, 0) / (1 - share)
    warnings.warn(EpsilonTooSmallWarning(epsilon=epsilon, bad=share, dropped=share), stacklevel=3)
    return epsilon  # It was no count of the bad rows, so these are not charged to it.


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
