"""The data and the loss of a linear problem."""

import functools

import attrs
import numpy as np

from rsco_core import Array, Perturbation
from rsco_plugins._data import kernels
from rsco_plugins._data.design import Design
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._data.table import Table
from rsco_plugins._learners.losses import SmoothLoss, labels_of
from rsco_plugins._statistics import Indices


@attrs.frozen(eq=False)
class LinearModel:
    """fᵢ(w) = loss(Aᵢw + nudgeᵢ, targetsᵢ) + alpha/2 ‖w‖², the intercept not penalized.

    With several outputs, w holds one output's coefficients and intercept after another's.
    """

    table: Table
    design: Design
    targets: Array
    loss: SmoothLoss
    alpha: float
    sample_weight: Array
    nudges: Array | float = 0.0

    @property
    def ridge(self) -> Array:
        return np.where(np.arange(self.design.width) < self.table.rows.shape[1], self.alpha, 0.0)

    @property
    def labels(self) -> Indices:
        """For a classifier, each row's class as a number from 0."""
        return labels_of(self.targets)

    def unpack(self, w: Array) -> Array:
        return w.reshape(self.targets.shape[1], -1).T

    def pack(self, columns: Array) -> Array:
        return columns.T.ravel()

    def gradients(self, w: Array) -> LinearGradients:
        columns = self.unpack(w)
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = self.loss.slopes(
                finite(self.design.times(columns) + self.nudges), self.targets
            )
        penalty = self.pack(self.ridge[:, None] * columns)
        return LinearGradients(self.design, finite(slopes), penalty, self.sample_weight)

    def perturbed(self, draw: Perturbation, seed: int) -> "LinearModel":
        """A linear loss sees its offset uᵢ only as Aᵢuᵢ. The penalty is smooth, and stays put."""
        outputs = self.targets.shape[1]
        row_numbers = np.arange(len(self.targets), dtype=np.float64)
        kernel = functools.partial(
            kernels.perturbation_products, draw, seed, outputs, self.design.width
        )
        return attrs.evolve(self, nudges=finite(self.table.rows.stack(kernel, row_numbers)))
