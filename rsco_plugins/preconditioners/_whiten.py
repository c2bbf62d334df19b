"""Variables in which the columns have no units and no correlation."""

import functools
import math
from typing import ClassVar, Protocol, runtime_checkable

import attrs
import numpy as np

from rsco_core import (
    Array,
    Change,
    Contract,
    Gradients,
    Problem,
    Proximal,
    Requirement,
    Survey,
    TabularProblem,
)
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._filter.columns import column_batches
from rsco_plugins._learners.variables import Variables
from rsco_plugins._statistics import Mask, largest, quantile, quantiles
from rsco_plugins.preconditioners._changed import ChangedProblem

MOST_DIMENSIONS = 2000
_FAR = 4.0
# A column that is mostly one value marks a row as far only by an error of this order.
_GROSS = 30.0
_SWAMPED = 4.0
_DROWNED = 1e-8
_GRAM_PRECISION = 1e-13


@runtime_checkable
class _Ridged(Protocol):
    @property
    def l2_weights(self) -> Array: ...


@runtime_checkable
class _Pooled(Protocol):
    @property
    def rows(self) -> Problem: ...


@attrs.frozen
class Whiten:
    """Makes the second moment of a table's rows the identity, far rows left aside.

    For a problem without features it takes the gradients at the start in their place.
    """

    contract: ClassVar[Contract] = Contract(
        [Requirement("dim", "scale the columns yourself", below=MOST_DIMENSIONS + 1)]
    )

    def change(self, problem: Problem, proximal: Proximal, survey: Survey, /) -> Change:
        # Pooling changes the noise of the gradients, and not the curvature that is to be undone.
        rows = (
            problem.rows
            if "pooling" in problem.offers and isinstance(problem, _Pooled)
            else problem
        )
        if "features" in rows.offers and isinstance(rows, TabularProblem):
            vectors = rows.features
        else:
            vectors = rows.gradients(survey.start)
        width = vectors.shape[1]
        ridge = rows.l2_weights[:width] if isinstance(rows, _Ridged) else np.zeros(width)
        root = _robust_root(vectors, np.diag(np.sqrt(ridge)), survey.epsilon)
        each_output = np.eye(problem.dim // width)
        matrix, inverse = (np.asarray(np.kron(each_output, m), float) for m in _whitening(root))
        variables = Variables(survey.start, matrix, inverse)
        return Change(
            variables.matrix,
            ChangedProblem(problem, variables),
            functools.partial(variables.nearest, proximal),
        )


def _robust_root(vectors: Gradients, ridge: Array, epsilon: float) -> Array:
    """Real tables have far rows too. They are left aside only if they would swamp the others."""
    weight, far = vectors.sample_weight, _far_rows(vectors, epsilon)
    near = _root(vectors, weight * ~far, ridge)
    if near is None:
        raise ValueError(
            "The columns are too large to whiten: their squares overflow. Rescale them."
        )
    whole = _root(vectors, weight, ridge) if far.any() else None
    if whole is None or np.linalg.norm(finite(whole @ _whitening(near)[0]), 2) > _SWAMPED:
        return near
    return whole


def _far_rows(vectors: Gradients, epsilon: float) -> Mask:
    weight, level = vectors.sample_weight, max(min(0.75, 1 - 1.25 * epsilon), 0.5)
    distances = np.zeros(len(weight))
    for columns in column_batches(vectors):
        with np.errstate(over="ignore"):
            offsets = np.abs(columns - quantiles(columns, weight, 0.5))
            scaled = offsets / _scales(offsets, weight, level, epsilon)
            distances += np.sum(scaled**2, axis=1)
    far = distances > _FAR**2 * max(quantile(distances, weight, level), 1.0)
    return far & largest(distances, weight, 1.5 * epsilon * weight.sum())


def _root(vectors: Gradients, weight: Array, ridge: Array) -> Array | None:
    """R with RᵀR = E vvᵀ + ridge². The mean has its own row, lest its square drown the spread."""
    with np.errstate(over="ignore", invalid="ignore"):
        mean = vectors.weighted_sum(weight / weight.sum())
        covariance = np.array(vectors.second_moment(weight / weight.sum(), mean))
        # A column far from zero loses its spread in a square, and keeps it in a plain product.
        for column in np.flatnonzero(np.abs(np.diag(covariance)) < _DROWNED * mean**2):
            offsets = finite(vectors.project(np.eye(1, len(mean), int(column))[0])) - mean[column]
            pulls = weight / weight.sum() * offsets
            covariance[column] = vectors.weighted_sum(pulls) - pulls.sum() * mean
            covariance[:, column] = covariance[column]
    if not np.isfinite(covariance).all():
        return None
    scales = np.sqrt(np.diag(covariance).clip(0))
    varies = np.flatnonzero(scales > _GRAM_PRECISION * np.abs(mean))
    correlation = covariance[np.ix_(varies, varies)] / np.outer(scales[varies], scales[varies])
    variances, axes = np.linalg.eigh(correlation)
    deviations = np.sqrt(np.where(variances > _GRAM_PRECISION * len(varies), variances, 0))
    root = np.zeros((len(varies), len(mean)))
    root[:, varies] = (axes * deviations).T * scales[varies]
    return np.vstack([root, mean, ridge])


def _scales(offsets: Array, weight: Array, level: float, epsilon: float) -> Array:
    """Small values planted in a 0/1 column shrink its quantiles, so they count for less there."""
    scales = np.where(
        quantiles(offsets, weight, 0.5) > 0,
        quantiles(offsets, weight, level),
        _GROSS * quantiles(offsets, weight, 1 - epsilon),
    )
    return np.where(scales > 0, scales, math.inf)


def _whitening(root: Array) -> tuple[Array, Array]:
    """P with orthonormal columns in root @ P, and its inverse. It leaves null directions be."""
    scales = np.abs(root).max(axis=0)
    scales[scales == 0] = 1
    _, sizes, axes = np.linalg.svd(root / scales, full_matrices=False)
    sizes[sizes <= _GRAM_PRECISION * sizes[0]] = 1
    # The symmetric root is unique, where the axes are not.
    return (axes.T / sizes) @ axes / scales[:, None], (axes.T * sizes) @ axes * scales
