"""The coordinates in which challengers see the rows."""

import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import Block
from rsco_plugins._statistics import Indices, quantile

# Beyond this many columns, or half as many as rows, whitening is slow or makes all rows alike.
_MOST_COLUMNS = 500
_DEPENDENT = 1e-11
_SKETCH, _POWER_STEPS = 24, 4


def is_tall(cells: Block, rows: float) -> bool:
    return bool(cells.shape[1] <= min(_MOST_COLUMNS, rows / 2))


def row_numbers(cells: Block) -> Indices:
    """Equal rows get the same number, whatever their order."""
    direction = np.random.default_rng(0).standard_normal(cells.shape[1])
    # BLAS can round equal rows differently.
    if isinstance(cells, np.ndarray):
        keys = np.einsum("ij,j->i", cells, direction)
    else:
        keys = np.asarray(cells @ direction)
    return np.unique(keys, return_inverse=True)[1]


def linear_views(cells: Block, tall: bool, slopes: Array, weights: Array) -> tuple[Array, Array]:
    """The features and the gradients of a linear model. A wide table is sketched."""
    slopes = np.where(weights > 0, slopes, 0)
    slopes /= np.sqrt(weights @ slopes**2 / weights.sum()) or 1.0
    if not (tall and isinstance(cells, np.ndarray)):
        # Capped, so that a group outweighs one large row.
        pulls = np.minimum(slopes**2, quantile(slopes**2, weights, 0.9)) + 1e-3
        cells = UnitRows(cells, weights).sketch(weights * pulls)
    features = whitened(cells, weights)
    return np.c_[features, slopes], np.c_[features * slopes[:, None], slopes]


def whitened(vectors: Array, weights: Array) -> Array:
    """Centred, with the identity as covariance. Rows without weight are zero."""
    shares = weights / weights.sum()
    centred = np.where(weights[:, None] > 0, vectors, 0.0)
    centred -= np.outer(weights > 0, shares @ centred)
    scaled = np.sqrt(shares)[:, None] * centred
    return np.asarray(centred @ _inverse_root(scaled.T @ scaled))


def _inverse_root(moment: Array) -> Array:
    sizes = np.sqrt(np.diag(moment)) + (np.diag(moment) == 0)
    variances, axes = np.linalg.eigh(moment / sizes / sizes[:, None])
    real = variances > _DEPENDENT * variances[-1]
    if not real.any():
        return np.zeros((len(moment), 1))
    return np.asarray(axes[:, real] / np.sqrt(variances[real]) / sizes[:, None])


class UnitRows:
    """The rows of a wide table as unit vectors, after each column is standardized.

    That stresses rare columns, which rows seldom share by chance. Nothing is densified.
    """

    def __init__(self, cells: Block, weights: Array) -> None:
        shares, squared = weights / weights.sum(), cells * cells
        mean = np.asarray(shares @ cells)
        variances = (np.asarray(shares @ squared) - mean**2).clip(0)
        # Without a floor, a few entries in the rarest columns would hide any likeness.
        self._scales = (variances + np.median(variances) + 1e-300) ** -0.5 * (variances > 0)
        self._cells, self._center = cells, mean * self._scales
        lengths = squared @ self._scales**2 - 2 * (cells @ (self._center * self._scales))
        lengths += self._center @ self._center
        self._units = ((weights > 0) / np.sqrt(lengths.clip(1e-300)))[:, None]

    def sketch(self, pulls: Array) -> Array:
        """The cosines with the few directions in which rows that pull on the fit point alike."""
        width = len(self._scales)
        basis: Array = np.random.default_rng(0).standard_normal((width, min(_SKETCH, width)))
        for _ in range(_POWER_STEPS):
            basis = self._transposed_times(pulls[:, None] * self._times(basis))
            basis = basis @ _inverse_root(basis.T @ basis)
        return self._times(basis)

    def likeness(self, groups: Array) -> Array:
        """Each row's summed cosine with the other rows of each group, a column of weights."""
        return np.asarray(self._times(self._transposed_times(groups)) - groups.clip(max=1))

    def _times(self, basis: Array) -> Array:
        products = self._cells @ (self._scales[:, None] * basis) - self._center @ basis
        return np.asarray(self._units * products)

    def _transposed_times(self, columns: Array) -> Array:
        columns = self._units * columns
        sums = self._scales[:, None] * (self._cells.T @ columns)
        return np.asarray(sums - np.outer(self._center, columns.sum(axis=0)))
