"""A rare class looks just like poison. Only a known σ tells them apart, and labels give one."""

from typing import cast

from rsco_core import Problem, TabularProblem
from rsco_plugins._statistics import Indices

# A label's slope never exceeds twice its size at w = 0, and so neither does σ.
SIGMA_OVER_FIRST = 2.0


def class_labels(problem: Problem) -> Indices | None:
    is_table = "features" in problem.offers and isinstance(problem, TabularProblem)
    return cast(TabularProblem, problem).labels if is_table else None
