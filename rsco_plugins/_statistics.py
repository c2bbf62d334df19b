"""Order statistics in which a row of weight 2 counts exactly as two rows."""

import math
from typing import TypeAlias

import numpy as np

from rsco_core import Array

Mask: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.intp]]
Labels: TypeAlias = "np.ndarray[tuple[int, ...], np.dtype[np.generic[object]]]"

# The median distance of a Gaussian from its centre, in standard deviations.
MAD = 0.6745
# Keeps a rank that is whole in exact arithmetic from moving with the rounding of a sum.
_ROUNDING = 1 - 1e-12
_LONG = 1000


def quantiles(values: Array, weights: Array, level: float) -> Array:
    """For each column, the least value with `level` of the weight at or below it."""
    is_most = weights == weights[weights.argmax()]
    if (count := int(np.count_nonzero(is_most))) == np.count_nonzero(weights):
        columns = values.T.copy() if count == len(values) else values.T.compress(is_most, axis=-1)
        columns.partition(rank := min(max(math.ceil(level * count * _ROUNDING), 1), count) - 1)
        return columns[..., rank].copy()
    if values.ndim == 1:
        return np.asarray(at_levels(values, weights, np.array([level]))[0])
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values, axis=0)
    below = np.cumsum(weights[order], axis=0)
    ranks = np.sum(below < min(level, 1) * below[-1] * _ROUNDING, axis=0)
    rows = np.take_along_axis(order, np.asarray(ranks)[None], axis=0)
    return np.asarray(np.take_along_axis(values, rows, axis=0)[0])


def quantile(values: Array, weights: Array, level: float) -> float:
    return float(quantiles(values, weights, level))


def at_levels(values: Array, weights: Array, levels: Array) -> Array:
    """The `quantile` of one column at each level."""
    values, weights = values[present := weights > 0], weights[present]
    if weights.min() == weights.max():
        ordered, below = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        ordered, below = values[order := values.argsort()], weights[order].cumsum()
    return np.asarray(ordered[below.searchsorted(np.minimum(levels, 1) * below[-1] * _ROUNDING)])


def tally(values: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values, and the weight of each."""
    if weights.min() == weights.max():  # A sort alone is several times as fast.
        distinct, sizes = np.unique(values, return_counts=True)
        return distinct, np.asarray(sizes * weights[0], np.float64)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, weights).astype(np.float64)


def by_bin(bins: Indices, values: Array, size: int) -> Array:
    """Sums of each row of `values`, by column and bin. Each cell lies in one of `size` bins."""
    count = bins.shape[1]
    if len(bins) > _LONG:  # A column at a time stays in the processor's cache.
        columns = np.ascontiguousarray(bins.T)
        sums = [[np.bincount(column, each, size) for column in columns] for each in values]
    else:
        places = (bins + size * np.arange(count)).ravel()
        sums = [[np.bincount(places, each.repeat(count), size * count)] for each in values]
    return np.reshape(sums, (len(values), count, size)).astype(np.float64)


def grid_step(values: Array, held: Array) -> float:
    """From a `tally`: the usual distance from a shared value to the nearest other; or 0."""
    gaps = np.minimum(np.diff(values, prepend=-np.inf), np.diff(values, append=np.inf))
    return quantile(np.where((held > 1) & (len(held) > 1), gaps, 0), held, 0.5)


def largest(scores: Array, weights: Array, total: float) -> Mask:
    """The rows of highest score that weigh at most `total` together. Ties stay together."""
    if total >= weights.sum():
        return weights > 0
    return (scores > quantile(scores, weights, 1 - total / weights.sum())) & (weights > 0)


def as_counts(weights: Array) -> Array:
    """Weights scaled so that their sum can serve as the sample size in a test."""
    present = weights[weights > 0]
    if np.array_equal(present, np.round(present)) and present.max() < 2**53:
        return weights
    return weights / float(present.mean())


def balancing_factors(labels: Indices, weights: Array, classes: int) -> Array:
    """For each class, the factor that gives all classes the same weight."""
    sizes = np.bincount(labels, weights, classes)
    return np.asarray(sizes.mean() / np.where(sizes > 0, sizes, sizes.mean()))


def length(vector: Array) -> float:
    """The Euclidean norm, without overflow."""
    size = float(np.abs(vector).max())
    return size * float(np.linalg.norm(vector / size)) if 0 < size < np.inf else size


def column_sizes(vectors: Array, weights: Array) -> Array:
    """Each column's root mean square, zeros aside. One of zeros gets the others' median."""
    sizes, weights = np.abs(vectors[weights > 0]), weights[weights > 0]
    peaks = sizes.max(axis=0)
    if not (is_seen := peaks > 0).any():
        return np.ones(len(peaks))
    sizes = sizes[:, is_seen] / peaks[is_seen]
    peaks[is_seen] *= np.sqrt(weights @ sizes**2 / (weights @ (sizes > 0)))
    return np.asarray(np.where(is_seen, peaks, np.median(peaks[is_seen])))
