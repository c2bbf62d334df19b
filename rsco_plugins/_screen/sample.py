"""The rows that are screened, in robust units, and quick fits to subsets of them."""

import functools

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._data.rows import LocalRows
from rsco_plugins._learners.losses import SmoothLoss
from rsco_plugins._learners.newton import Risk
from rsco_plugins._statistics import Mask, quantiles

_TOLERANCE = 1e-6
_MOST_STEPS = 30
_FARTHEST = 1e30


@attrs.frozen(eq=False)
class Units:
    """Each column's median, and a distance from it that four rows in five keep.

    If they all sit on the median, it is the median distance of the other rows.
    """

    center: Array
    scale: Array

    @staticmethod
    def of(columns: Array, counts: Array) -> "Units":
        center = quantiles(columns, counts, 0.5)
        distances = np.abs(columns - center)
        scale = quantiles(distances, counts, 0.8)
        for column in np.flatnonzero(scale == 0):
            off_median = counts * (distances[:, column] > 0)
            has_any = off_median.any()
            scale[column] = quantiles(distances[:, column], off_median, 0.5) if has_any else 1.0
        return Units(center, scale)

    def standardized(self, columns: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(((columns - self.center) / self.scale).clip(-_FARTHEST, _FARTHEST))

    def restored(self, w: Array, targets: "Units") -> Array:
        """A model of standardized columns and targets, in the original units."""
        w = w * targets.scale
        w[: len(self.scale)] /= self.scale[:, None]
        if len(w) > len(self.scale):
            w[-1] += targets.center - self.center @ w[:-1]
        return w


@attrs.frozen(eq=False)
class Sample:
    """Distinct rows with their counts.

    Attributes:
        features: The columns in their `Units`.
        matrix: The design that is fitted, which has no centring without an intercept.
        ridge: The user's penalty for each column of `matrix`, for one unit of weight.
        least_noise: A regression's noise is taken to be at least this.
    """

    features: Array
    matrix: Array
    intercept: bool
    targets: Array
    counts: Array
    loss: SmoothLoss
    ridge: Array
    least_noise: float

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    def weight(self, rows: Mask) -> float:
        return float(self.counts @ rows)

    def mean(self, values: Array | Mask, rows: Mask) -> float:
        return float(np.average(values[rows], weights=self.counts[rows]))

    def only(self, rows: Mask) -> "Sample":
        return attrs.evolve(
            self,
            features=self.features[rows],
            matrix=self.matrix[rows],
            targets=self.targets[rows],
            counts=self.counts[rows],
        )

    def variances(self, rows: Mask) -> Array:
        """Of the columns of `matrix`, which is zero for the intercept."""
        shares = self.counts * rows / self.weight(rows)
        squares = np.einsum("i,ij,ij->j", shares, self.matrix, self.matrix)
        means = shares @ self.matrix * self.intercept
        return np.asarray(np.where(squares - means**2 > 1e-12 * squares, squares - means**2, 0))

    def fit(
        self,
        trust: Array | Mask,
        prior: Array | float = 0.0,
        start: Array | None = None,
        steps: int = _MOST_STEPS,
    ) -> "Pilot":
        """`prior` is a further penalty on each column, in total and not for each row."""
        weights = np.asarray(self.counts * trust, dtype=np.float64)
        design = Design(LocalRows(self.matrix[:, : self.features.shape[1]]), self.intercept)
        risk = Risk(design, self.targets, self.loss, weights, weights.sum() * self.ridge + prior)
        if start is None:
            start = np.zeros((design.width, self.targets.shape[1]))
        found = risk.minimize(start, _TOLERANCE, steps)
        return Pilot(self, weights, found.w, found.hessian.root)


@attrs.frozen(eq=False, slots=False)
class Pilot:
    """A fit, and what it says of every row. `root` @ `root`ᵀ inverts the Hessian."""

    sample: Sample
    weights: Array
    w: Array
    root: Array

    @functools.cached_property
    def predictions(self) -> Array:
        return self.sample.matrix @ self.w

    @functools.cached_property
    def losses(self) -> Array:
        return self.sample.loss.values(self.predictions, self.sample.targets)

    @functools.cached_property
    def whitened(self) -> Array:
        return self.sample.matrix @ self.root

    def loss_on(self, rows: Mask) -> float:
        return self.sample.mean(self.losses, rows)
