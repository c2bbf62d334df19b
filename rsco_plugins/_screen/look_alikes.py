"""Groups of rows that point the same way, in a table too wide for a covariance matrix."""

import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._statistics import Indices, Mask, quantile

_DIRECTIONS = 16
_ENDS = 20
_MOST_SUSPECTS = 0.1
_POWER_STEPS = 8
_CLIMBING_STEPS = 3
_FEWEST_ROWS = 3
# Past this cosine all rows count alike, so that a few duplicates do not outweigh a loose group.
_SATURATED = 0.15
# A member's cosine with its group's centre, as a share of the best members'.
_ALIKE = 0.6


class UnitRows:
    """The rows as unit vectors uᵢ, after each column is standardized. Nothing is densified.

    Standardizing stresses rare columns, and rows that share those are seldom alike by chance.
    """

    def __init__(self, model: LinearModel, counts: Array) -> None:
        self._design = design = Design(model.table.rows, False, model.table.shift)
        self._counts, shares = counts, counts / counts.sum()
        self._mean = design.transposed_times(shares)
        squares = design.gram_diagonal(np.sqrt(shares))
        variances = squares - self._mean**2
        varies = variances > 1e-12 * squares
        # Without a floor, a few stray entries in the rarest columns would hide any likeness.
        floor = np.median(variances[varies]) if varies.any() else 0.0
        self._scales = np.where(varies, variances + floor, np.inf) ** -0.5
        center = self._mean * self._scales
        with np.errstate(over="ignore", invalid="ignore"):
            squares = design.row_norms(self._scales) ** 2 + center @ center
            squares -= 2 * design.times(center * self._scales)
        self._inverse_lengths = np.where((counts > 0) & (squares > 0), squares, np.inf) ** -0.5

    def cosines(self, pulls: Array, rng: np.random.Generator) -> Array:
        """With each of the few directions in which Σ pullsᵢ² uᵢuᵢᵀ is largest, as columns."""
        weights = (self._counts * pulls**2)[:, None]
        basis: Array = rng.standard_normal((len(self._mean), min(_DIRECTIONS, len(self._mean))))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(self._transposed_times(weights * self._times(basis)))[0]
        cosines = self._times(basis)
        return np.asarray(cosines @ np.linalg.eigh(cosines.T @ (weights * cosines))[1])

    def groups(self, cosines: Array, pulls: Array, sides: Indices, budget: float) -> list[Mask]:
        """The rows around the centres that these directions lead to, strongest first."""
        counts = self._counts * (pulls > 0)
        cosines = self._climb(cosines, counts * pulls, sides)
        most = max(2 * budget, _MOST_SUSPECTS * counts.sum())
        groups, taken = [], np.zeros(len(counts), dtype=bool)
        for column in cosines.T[np.argsort(-(counts * pulls**2) @ cosines.clip(0) ** 2)]:
            likeness = column - quantile(column, counts, 0.5)
            best = -quantile(-likeness, counts, _FEWEST_ROWS / counts.sum())
            rows = (likeness > _ALIKE * best) & (counts > 0)
            small = counts @ rows <= 1.3 * budget and counts @ (rows | taken) <= most
            if small and counts @ (rows & taken) < counts @ rows / 2:
                groups.append(rows)
                taken |= rows
        return groups

    def _climb(self, cosines: Array, weights: Array, sides: Indices) -> Array:
        """From the heavy ends of the directions to a tight and a loose group, each on one side."""
        ends = np.hstack([cosines, -cosines])
        cosines = np.tile(ends[:, np.argsort(-weights @ ends.clip(0) ** 3)[:_ENDS]], 2)
        members = np.eye(sides.max() + 1)[sides]
        saturated = max(_SATURATED, 4 / np.sqrt(len(self._mean)))
        for _ in range(_CLIMBING_STEPS):
            tight, loose = np.hsplit(cosines.clip(0), 2)
            leads = weights[:, None] * np.hstack([tight, loose.clip(max=saturated) ** 2]) ** 2
            centers = self._transposed_times(leads * members[:, (members.T @ leads).argmax(axis=0)])
            cosines = self._times(centers / np.linalg.norm(centers, axis=0).clip(1e-300))
        return cosines

    def _times(self, basis: Array) -> Array:
        scaled = self._scales[:, None] * basis
        products = self._design.times(scaled) - self._mean @ scaled
        products[self._counts == 0] = 0
        return np.asarray(products * self._inverse_lengths[:, None])

    def _transposed_times(self, columns: Array) -> Array:
        columns = columns * self._inverse_lengths[:, None]
        sums = self._design.transposed_times(columns) - np.outer(self._mean, columns.sum(axis=0))
        return np.asarray(self._scales[:, None] * sums)
