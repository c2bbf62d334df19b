"""The weights of classes, and how often their labels are confused."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, cast

import numpy as np

from rsco_core import Array, TabularProblem
from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask
from rsco_plugins._frames.per_row import Columns, Labels, by_row, read_precisions

ClassWeight: TypeAlias = (
    Mapping[int, float] | Mapping[str, float] | Mapping[object, float] | Literal["balanced"] | None
)


def class_factors(
    choice: ClassWeight, classes: Labels, columns: Columns, trust: Array | float = 1.0
) -> Array | None:
    """The factor on the loss of each class, as scikit-learn reads `class_weight`."""
    if choice is None:
        return None
    if isinstance(choice, str) and choice == "balanced":
        numbers = np.asarray(columns.y)
        weights = _checks.sample_weights(columns.sample_weight, len(numbers)) * trust
        sizes = np.bincount(numbers, weights, len(classes))
        return np.asarray(sizes.mean() / np.where(sizes > 0, sizes, sizes.mean()))
    if not isinstance(choice, Mapping):
        raise ValueError(f'class_weight must be None, "balanced" or a dict; got {choice!r}.')
    given, labels = dict[object, float](choice.items()), classes.tolist()
    # A fold may lack a class, so a spare key is an error only if it could be a misspelt one.
    if (spare := [key for key in given if key not in labels]) and set(labels) - set(given):
        raise ValueError(f"class_weight names {spare}, but the classes are {labels}.")
    factors = [_checks.number(f"class_weight[{key!r}]", given.get(key, 1)) for key in labels]
    if not any(factors):
        raise ValueError(f"class_weight must be above 0 for some class; got {choice!r}.")
    return np.array(factors)


def weighted_precision(columns: Columns, factors: Array | None) -> object:
    """Each row's precision, times the factor of its class. Dask arrays stay lazy."""
    if factors is None:
        return columns.precision
    precision, own = columns.precision, by_row(factors, columns.y)
    if precision is None:
        return own
    if is_dask(precision) and cast(Array, precision).shape == own.shape:
        return cast(Array, precision) * own
    return own * read_precisions(precision, len(own))


def confusion(problem: TabularProblem, w: Array, trust: Array) -> Array:
    """The distrusted part of each row counts for the other class that the fit likes best."""
    written = problem.labels
    assert written is not None
    weights, count = problem.features.sample_weight, max(problem.targets[0].size, 2)
    found = np.diag(np.bincount(written, weights * trust, count)).astype(np.float64)
    if len(rows := np.flatnonzero(weights * (1 - trust))):
        z = problem.predictions(w)
        scores = z if z.ndim > 1 else np.column_stack([-z, z])
        spans, scores, written = np.ptp(scores / 2, axis=1), scores[rows], written[rows]
        # A dropped row is bad in its cells if its label fits, or its scores are far beyond all.
        is_wrong = (scores.argmax(axis=1) != written) & (spans[rows] / 2 <= spans[trust > 0].max())
        is_doubted = (trust[rows] > 0) | is_wrong
        scores[np.arange(len(rows)), written] = -np.inf
        np.add.at(
            found, (scores.argmax(axis=1), written), (weights * (1 - trust))[rows] * is_doubted
        )
    found += np.diag(found.sum(axis=1) == 0)
    return np.asarray(found / found.sum(axis=1, keepdims=True))
