"""A fitted model beside its training rows, as the parts of a summary see it."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from rsco_core import Array, Projector, SmoothLoss, TabularProblem
from rsco_plugins._problems.fitted_rows import FittedRows
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Indices


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Fitted(FittedRows):
    """`clusters` has the number of each row's, if the rows are not independent.

    `other_mendings` gives the problem again and again, as other rows would have mended it.
    """

    problem: LinearProblem
    domain: Projector | None
    epsilon: float
    l1_ratio: float
    clusters: Indices | None = None
    other_mendings: Callable[[], Iterator[TabularProblem]] | None = None

    @property
    def ridge(self) -> Array:
        """The penalty's curvature in each coefficient, on the scale of the summed loss."""
        return self.problem.l2_weights * float(self.weights.sum())

    @property
    def sits_on_ties(self) -> bool:
        """Whether one target fills most of the band that gives a kink its curvature."""
        if isinstance(self.problem.loss, SmoothLoss) or self.problem.labels is not None:
            return False
        in_band = self.curvatures[:, 0] > 0
        places = np.unique(self.y[in_band], return_inverse=True)[1]
        rows = np.bincount(places).max(initial=0)
        return bool(rows > max(len(places) / 2, self.design.width))
