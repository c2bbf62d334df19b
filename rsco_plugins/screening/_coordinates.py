"""The coordinates in which challengers see the rows."""

from typing import cast

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Mask, quantile
from rsco_plugins._whitening import inverse_root

# Beyond this many columns, or half as many as rows, whitening is slow or makes all rows alike.
_MOST_COLUMNS = 500
_FEW_MEMBERS = 0.1
_SKETCH, _POWER_STEPS = 24, 4


def is_tall(columns: int, rows: float) -> bool:
    return bool(columns <= min(_MOST_COLUMNS, rows / 2))


def copies(cells: Block, y: Array | Indices, counts: Array) -> tuple[Indices, Array, float]:
    """A number that each row shares with its copies, their count, and the usual such count."""
    if (rows := _row_numbers(cells)).max() == len(y) - 1 and np.all(counts == 1):
        return rows, counts, 1
    alike = rows, np.unique(y, return_inverse=True)[1]
    rows = np.unique(alike[0] * len(y) + alike[1], return_inverse=True)[1]
    *others, found = (np.bincount(group, counts)[group] for group in (*alike, rows))
    # Rows of a table of categories are alike by chance, and are no copies.
    usual = quantile(found * (found == np.minimum(*others)), counts, 0.5)
    return rows, found.astype(float), max(usual, 1)


def _row_numbers(cells: Block) -> Indices:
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
        cells = UnitRows.of(cells, weights).sketch(weights * pulls)
    features = whitened(cells, weights)
    views = np.empty((2, features.shape[1] + 1, len(slopes)))
    views[0, :-1], views[:, -1] = features.T, slopes
    np.multiply(features.T, slopes, out=views[1, :-1])
    return views[0].T, views[1].T


def whitened(vectors: Array, weights: Array) -> Array:
    """Centred, with the identity as covariance. Rows without weight are zero."""
    shares = weights / weights.sum()
    centred, absent = vectors.T.copy(), np.flatnonzero(weights == 0)
    centred[:, absent] = 0
    centred -= (centred @ shares)[:, None]
    centred[:, absent] = 0
    scaled = np.sqrt(shares) * centred
    return np.asarray((_whitener(scaled @ scaled.T).T @ centred).T)


def _whitener(moment: Array) -> Array:
    root = inverse_root(moment)[0]
    return root if root.size else np.zeros((len(moment), 1))


@attrs.frozen(eq=False)
class UnitRows:
    """The rows of a wide table as unit vectors, after each column is standardized.

    That stresses rare columns, which rows seldom share by chance. Nothing is densified.
    """

    cells: Block
    scales: Array
    center: Array
    units: Array

    @staticmethod
    def of(cells: Block, weights: Array) -> "UnitRows":
        """Rows without weight are zero."""
        shares = weights / weights.sum()
        mean = np.asarray(shares @ cells)
        variances = (np.asarray(shares @ (cells * cells)) - mean**2).clip(0)
        # Without a floor, a few entries in the rarest columns would hide any likeness.
        scales = (variances + np.median(variances) + 1e-300) ** -0.5 * (variances > 0)
        return UnitRows.scaled(cells, scales, mean * scales, weights > 0)

    @staticmethod
    def scaled(cells: Block, scales: Array, center: Array, used: Mask | bool = True) -> "UnitRows":
        lengths = (cells * cells) @ scales**2 - 2 * (cells @ (center * scales))
        lengths += center @ center
        return UnitRows(cells, scales, center, (used / np.sqrt(lengths.clip(1e-300)))[:, None])

    def sketch(self, pulls: Array) -> Array:
        """The cosines with the few directions in which rows that pull on the fit point alike."""
        width = len(self.scales)
        basis: Array = np.random.default_rng(0).standard_normal((width, min(_SKETCH, width)))
        for _ in range(_POWER_STEPS):
            basis = self.sums(pulls[:, None] * self.times(basis))
            basis = basis @ _whitener(basis.T @ basis)
        return self.times(basis)

    def times(self, basis: Array) -> Array:
        products = np.asarray(self.cells @ np.multiply(self.scales[:, None], basis, order="C"))
        products -= self.center @ basis
        products *= self.units
        return products

    def sums(self, groups: Array) -> Array:
        """Of the rows in each group, which is a column of weights."""
        groups = self.units * groups
        if np.count_nonzero(groups) < _FEW_MEMBERS * groups.size:
            sums = self.scales * dense(cast(Block, scipy.sparse.csr_array(groups.T) @ self.cells))
        else:
            sums = np.multiply(self.scales, np.asarray(self.cells.T @ groups).T, order="C")
        sums -= np.outer(np.ones(len(groups)) @ groups, self.center)
        return np.asarray(sums.T)
