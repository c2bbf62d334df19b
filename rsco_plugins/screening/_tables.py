"""What the stages read of any problem, through its protocols, and the limits that they share."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from rsco_core import Array, MendableProblem, PrecisionProblem, Problem, Requirement, TabularProblem
from rsco_plugins._statistics import Indices

# Leaves room to add up many losses, and to square one.
HUGE = 1e140
# Fewer rows than this cannot show that a tail is heavy.
FEW_ROWS = 100
# So many rows are made dense at a time.
DENSE_ROWS = 4096
# Enough rows to see a group of a thousandth of them, and to fit each parameter well.
_SAMPLE, SAMPLED_CELLS, _ROWS_A_PARAMETER = 6000, 200_000, 20

NEEDS_LABELS = Requirement(
    "labels", 'it is for a classifier; for a regression, choose "auto"', of_problem=True
)
NEEDS_MENDING = Requirement(
    "mending",
    "it needs a linear problem whose X is in memory; of a Dask array, pass X.compute()",
    of_problem=True,
)
NEEDS_RESIDUALS = Requirement(
    "residuals", 'it is for a regression; for labels, choose "auto"', of_problem=True
)


def sample_size(dim: int) -> int:
    return max(min(_SAMPLE, SAMPLED_CELLS // dim), _ROWS_A_PARAMETER * dim)


def as_table(problem: Problem) -> TabularProblem:
    """Of a problem that is known to offer features. `isinstance` would compute its members."""
    return cast(TabularProblem, problem)


def is_table(problem: Problem) -> bool:
    return "features" in problem.offers


def has_labels(problem: Problem) -> bool:
    return is_table(problem) and as_table(problem).labels is not None


def is_regression(problem: Problem) -> bool:
    return is_table(problem) and as_table(problem).labels is None


def labels_of(problem: Problem) -> Indices:
    labels = as_table(problem).labels
    assert labels is not None
    return labels


def filled_columns(problem: Problem) -> Mapping[int, Array]:
    return cast(MendableProblem, problem).filled if "mending" in problem.offers else {}


def class_count(problem: Problem) -> int:
    return max(as_table(problem).targets[0].size, 2)


def offsets_of(table: TabularProblem) -> Array:
    return table.predictions(np.zeros(table.dim)).reshape(table.n_samples, -1)[:, 0]


def sample_weights(problem: Problem, w: Array) -> Array:
    """w is any point of the domain, outside which a custom problem may have no gradients."""
    if is_table(problem):
        return as_table(problem).features.sample_weight
    return problem.gradients(w).sample_weight


def without_precision(table: TabularProblem) -> TabularProblem:
    """Itself, if it has no precisions or cannot leave them out."""
    return table.without_precision() if isinstance(table, PrecisionProblem) else table


def precisions(table: TabularProblem) -> Array:
    """The factor on each row's loss."""
    if isinstance(table, PrecisionProblem) and table.without_precision() is table:
        return np.ones(table.n_samples)
    z = np.zeros(table.targets.shape)
    z[table.loss.values(z, table.targets) == 0] = np.pi
    ratios = table.row_losses(z) / table.loss.values(z, table.targets)
    return np.where(np.isfinite(ratios) & (ratios >= 0), ratios, 1.0)


def custom_gradients(problem: Problem, w: Array, units: Array | float = 1.0) -> Array:
    return (problem.gradients(w).to_array() / units).clip(-1e60, 1e60)


def bounded(values: Array) -> Array:
    """Within ±`HUGE`, which a NaN becomes too."""
    return np.asarray(np.maximum(np.fmin(values, HUGE), -HUGE))


def slices(length: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, length, size))
