"""What several diagnostics share."""

from collections.abc import Iterable, Mapping

import numpy as np

from rsco_core import Array, Conclusion, Problem
from rsco_plugins.screening._tables import as_table


class FromTheSample:
    """For a diagnostic that needs no pass over all rows."""

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        return np.zeros(0)


def all_and_trusted(block: Problem, trust: Array) -> Array:
    """A row with the weights of a table's rows, and one with their trusted parts."""
    return np.asarray(
        as_table(block).features.sample_weight * np.array([np.ones(len(trust)), trust])
    )


def named(conclusion: Conclusion, columns: Iterable[float]) -> tuple[str | int, ...]:
    return tuple(conclusion.names[int(column)] for column in columns)
