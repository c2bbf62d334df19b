"""The protocol of a challenger, which proposes rows to fit and decides nothing."""

from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from rsco_core._components import Component, RobustMeanEstimator
from rsco_core._problem import Problem
from rsco_core._types import Array, Facts


@attrs.frozen(eq=False)
class Contest:
    """The fit that a challenger is to beat. Every array has an entry or a row for each sample.

    Attributes:
        problem: In memory. Of a large table it is a sample.
        facts: The numbers of the run.
        w: The fit.
        trust: The rows that it fits, from 0 to 1.
        weight: Each row's sample weight, times its trust.
        features: The rows, centred and whitened; of a wide table, a sketch. Zero without trust.
        gradients: The gradients at w, in the same coordinates, with a mean square of 1.
        misfits: From a trust to how badly the fit to those rows explains each row.
        without: From a trust, scores and a share to that trust less the rows that score highest
            and weigh that share of a proposal's size. The size is εn or somewhat more, whatever the
            trust has left out already. At most half of its rows go, and ties share the cut.
        estimator: The builder's.
        rng: The only source of randomness.
    """

    problem: Problem
    facts: Facts
    w: Array
    trust: Array
    weight: Array
    features: Array
    gradients: Array
    misfits: Callable[[Array], Array]
    without: Callable[[Array, Array, float], Array]
    estimator: RobustMeanEstimator
    rng: np.random.Generator


@runtime_checkable
class Challenger(Component, Protocol):
    """Proposes which rows to leave out. A poor proposal costs only time."""

    def propose(self, contest: Contest, /) -> Iterable[Array]:
        """For each proposal, a trust from 0 to 1 in every row."""
