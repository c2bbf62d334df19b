"""The weights of classes."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, cast

import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask
from rsco_plugins._frames.per_row import Columns, by_row, read_precisions
from rsco_plugins._statistics import Labels, balancing_factors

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
        return balancing_factors(numbers, weights, len(classes))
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
