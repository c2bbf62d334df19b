"""The protocol of a challenger, which proposes fits and decides nothing."""

from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from rsco_core._components import Component, RobustMeanEstimator
from rsco_core._problem import Problem
from rsco_core._types import Array, Facts


@attrs.frozen(eq=False)
class Contest:
    """What a challenger sees."""

    problem: Problem
    facts: Facts
    w: Array
    trust: Array
    fit: Callable[[Array], Array]
    estimator: RobustMeanEstimator
    rng: np.random.Generator


@runtime_checkable
class Challenger(Component, Protocol):
    """Proposes sets of rows to fit."""

    def propose(self, contest: Contest, /) -> Iterable[Array]:
        """For each proposal, a trust in [0, 1] for every row."""
