"""The loss of the trusted rows of one batch, and its derivatives at a point.

With several outputs, a vector holds one output's coefficients and intercept after another's.
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array, CoupledLoss, SmoothLoss
from rsco_plugins._data.design import Design
from rsco_plugins._statistics import Indices

# Below this share of rows with any curvature, products are faster on a copy of those rows.
_WORTH_GATHERING = 0.5


@attrs.frozen(eq=False)
class Terms:
    """Σ weightsᵢ loss(Aᵢw + offsetᵢ, targetsᵢ), over the rows of A that are `present`.

    `tilt` is the gradient of other rows, whose loss is straight wherever w goes.
    """

    design: Design
    present: Indices
    weights: Array
    targets: Array
    offset: Array | None
    tilt: Array | None = None

    @property
    def outputs(self) -> int:
        return 1 if self.targets.ndim == 1 else self.targets.shape[1]

    def at(self, loss: SmoothLoss, w: Array) -> "LocalPoint":
        return LocalPoint(self, loss, w, self.predictions(w))

    def predictions(self, w: Array) -> Array:
        return self.changes(w) if self.offset is None else self.changes(w) + self.offset

    def changes(self, v: Array) -> Array:
        """Of the predictions, when w moves by v."""
        products = self.design.times(v if self.outputs == 1 else v.reshape(self.outputs, -1).T)
        return products if len(self.present) == len(products) else products[self.present]

    def pulled(self, slopes: Array) -> Array:
        """Σ weightsᵢ slopesᵢ ⊗ Aᵢ."""
        return self.design.transposed_times(self.padded((self.weights * slopes.T).T)).T.ravel()

    def padded(self, values: Array) -> Array:
        """With zeros for the rows that are absent."""
        if len(values) == self.design.rows.shape[0]:
            return values
        everywhere = np.zeros((self.design.rows.shape[0], *values.shape[1:]))
        everywhere[self.present] = values
        return everywhere

    def mean(self, values: Array) -> float:
        """Weighted over the rows, and summed over the outputs."""
        return float(np.sum(self.weights @ values))

    def moments(self, factors: Array | float = 1.0) -> tuple[Array, Array]:
        """The sums of the columns of A and of their squares, with these factors on the weights."""
        weights = self.padded(self.weights * factors)
        return self.design.transposed_times(weights), self.design.gram_diagonal(np.sqrt(weights))

    def only(self, rows: Indices) -> "Terms":
        """Some of the present rows, in a design of their own, without their offset."""
        design = self.design.only_rows(self.present[rows])
        return Terms(design, np.arange(len(rows)), self.weights[rows], self.targets[rows], None)


@attrs.frozen(eq=False)
class LocalPoint:
    """A `Point` whose rows are in memory. It computes only what is asked for."""

    terms: Terms
    loss: SmoothLoss
    w: Array
    z: Array

    @functools.cached_property
    def value(self) -> float:
        return self.terms.mean(self.loss.values(self.z, self.terms.targets)) + self._tilted(self.w)

    @functools.cached_property
    def slopes(self) -> Array:
        return self.loss.slopes(self.z, self.terms.targets)

    @functools.cached_property
    def curvatures(self) -> Array:
        return self.loss.curvatures(self.z, self.terms.targets)

    @functools.cached_property
    def couplings(self) -> Array | None:
        if self.z.ndim == 1 or not isinstance(self.loss, CoupledLoss):
            return None
        return self.loss.couplings(self.z, self.terms.targets)

    @property
    def gradient(self) -> Array:
        gradient = self.terms.pulled(self.slopes)
        return gradient if self.terms.tilt is None else gradient + self.terms.tilt

    @property
    def steepness(self) -> float:
        return self.terms.mean(np.abs(self.slopes))

    @functools.cached_property
    def mean_curvature(self) -> Array:
        weights, outputs = self.terms.weights, self.terms.outputs
        matrix = np.zeros((outputs, outputs))
        if self.couplings is not None:
            matrix -= (weights * self.couplings.T) @ self.couplings
        np.fill_diagonal(matrix, weights @ self.curvatures)
        return matrix

    @property
    def magnitude(self) -> float:
        return self.terms.mean(self.curvatures * self.z * self.z)

    @functools.cached_property
    def curved_rows(self) -> Indices:
        return np.flatnonzero(self.curvatures if self.z.ndim == 1 else self.curvatures.any(axis=1))

    @property
    def curved_count(self) -> int:
        return len(self.curved_rows)

    @property
    def curved_share(self) -> float:
        return len(self.curved_rows) / self.terms.design.rows.shape[0]

    def under(self, loss: SmoothLoss) -> "LocalPoint":
        return LocalPoint(self.terms, loss, self.w, self.z)

    def line(self, step: Array) -> Callable[[float], tuple["LocalPoint", float]]:
        changes = self.terms.changes(step)

        def moved(size: float) -> tuple[LocalPoint, float]:
            point = LocalPoint(self.terms, self.loss, self.w + size * step, self.z + size * changes)
            return point, self.terms.mean(point.slopes * changes) + self._tilted(step)

        return moved

    def hessian(self, coordinates: Indices | None = None) -> Array:
        terms = self.terms
        design = terms.design if coordinates is None else terms.design.only_columns(coordinates)
        weights, width = terms.weights[:, None], design.width
        roots = np.sqrt(weights * self.curvatures.reshape(len(weights), terms.outputs).clip(0))
        if self.couplings is None:
            matrix: Array = np.zeros((terms.outputs * width,) * 2)
        else:
            matrix = -design.gram(terms.padded(np.sqrt(weights) * self.couplings))
        for output, scales in enumerate(terms.padded(roots).T):
            own = slice(output * width, (output + 1) * width)
            matrix[own, own] = design.gram(scales[:, None])
        return matrix

    def moments(self) -> tuple[Array, Array]:
        terms, diagonal, _ = self._factors
        return terms.moments(diagonal if diagonal.ndim == 1 else diagonal.mean(axis=1))

    def hessian_times(self, v: Array) -> Array:
        terms, diagonal, couplings = self._factors
        changes = terms.changes(v)
        bends = diagonal * changes
        if couplings is not None:
            bends -= couplings * np.einsum("ij,ij->i", couplings, changes)[:, None]
        return terms.pulled(bends)

    def _tilted(self, v: Array) -> float:
        return 0.0 if self.terms.tilt is None else float(self.terms.tilt @ v)

    @functools.cached_property
    def _factors(self) -> tuple[Terms, Array, Array | None]:
        """A row's Hessian is diag(c) − ppᵀ. These are the rows, c and p."""
        if self.couplings is not None:
            return self.terms, self.curvatures + self.couplings**2, self.couplings
        if 0 < self.curved_share < _WORTH_GATHERING:
            return self.terms.only(self.curved_rows), self.curvatures[self.curved_rows], None
        return self.terms, self.curvatures, None
