"""Predicts the blank cells of a row from its other cells, as if the columns were Gaussian.

The best linear prediction is all that a linear model needs, so they need not be Gaussian.
"""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask

# EM takes at most so many steps on so many rows, and then again on all of them.
_STEPS, _SAMPLE = 15, 1000
# In numbers: the blocks that are inverted at once, and all that are kept.
_PAGE, _KEPT = 100_000, 10_000_000
# For many blocks up to this size, LAPACK's cost for each one outweighs its speed.
_SMALL = 16
# A level in a smaller share of the rows is not predicted, and predicts no other column.
_RARE, _MOST_COLUMNS = 0.02, 300

_FURTHEST = 3.0

_Page = tuple[Indices, Indices, Array]


@attrs.frozen(eq=False)
class CellLaw:
    """`inverse` inverts the correlations of the columns that are `related`, by their places."""

    means: Array
    spreads: Array
    related: Indices
    inverse: Array

    @staticmethod
    def of(cells: Array, is_blank: Mask, counts: Array, related: Indices) -> "CellLaw":
        """By EM. Each row has a positive count."""
        seen = (counts @ ~is_blank).clip(1e-300)
        means = counts @ np.where(is_blank, 0, cells) / seen
        offsets = np.where(is_blank, 0, cells - means)
        spreads = np.sqrt(counts @ offsets**2 / seen)
        # What is left of a constant column is the rounding of its mean.
        spreads *= spreads > 1e-13 * np.abs(means)
        related = related[spreads[related] > 0]
        at = _as_index(related, len(means))
        center, moment = _estimated(offsets[:, at] / spreads[at], is_blank[:, at], counts)
        means[related] += center * spreads[related]
        spreads[related] *= (sizes := np.sqrt(moment.diagonal()))
        inverse = np.asarray(np.linalg.inv(moment / sizes / sizes[:, None]), np.float64)
        return CellLaw(means, spreads, related, inverse)

    def support(self, cells: Array) -> Array:
        """For each cell, the log of how much likelier it makes the others of its row.

        It counts as no further out than a Gaussian goes, since a skewed tail is not linear.
        """
        found, at, diagonal = np.zeros(cells.shape), self.related, self.inverse.diagonal()
        standard = ((cells[:, at] - self.means[at]) / self.spreads[at]).clip(-_FURTHEST, _FURTHEST)
        errors = (standard @ self.inverse) ** 2 / diagonal
        found[:, at] = (standard**2 - errors + np.log(diagonal)) / 2
        return found


class Filling:
    """`cells` has the blanks filled in."""

    def __init__(self, law: CellLaw, cells: Array, is_blank: Mask) -> None:
        self._law, self._is_blank, at = law, is_blank, _as_index(law.related, len(law.means))
        self._blocks = _Blocks(is_blank[:, at], law.inverse)
        self.cells = np.where(is_blank, law.means, cells)
        standard = self.cells[:, at] - law.means[at]
        standard /= law.spreads[at]
        moves = self._blocks.means(standard.clip(-1e100, 1e100, out=standard))
        self.cells[:, at] += np.multiply(moves, law.spreads[at], out=moves)

    def variances(self, slopes: Array) -> Array:
        law = self._law
        effects = slopes * law.spreads[:, None]
        alone = effects**2
        alone[law.related] = 0
        found = self._is_blank @ alone if alone.any() else np.zeros((len(self.cells), len(alone.T)))
        for rows, columns, covariances in self._blocks:
            own = effects[law.related].T.take(columns, axis=1)
            pulls = np.einsum("abi,kbi->kai", covariances, own)
            found[rows] += np.einsum("kai,kai->ik", own, pulls)
        return np.asarray(found.clip(0))


def related_columns(cells: Array, is_blank: Mask, counts: Array) -> Indices:
    """All but the rare levels; of very many, those that are most often not zero."""
    in_use = counts @ ((cells != 0) & ~is_blank) / counts.sum()
    is_level = np.all((cells == 0) | (cells == 1) | is_blank, axis=0)
    order = np.argsort(-in_use, kind="stable")
    return np.sort(order[~(is_level & (in_use < _RARE))[order]][:_MOST_COLUMNS])


def shrinkage(columns: int, rows: float) -> float:
    """Added to the diagonal of the correlations. It is slight unless the table is wide."""
    return 1 / rows + (columns / rows) ** 2


def _as_index(places: Indices, width: int) -> Indices | slice:
    """All the columns need no copy."""
    return slice(None) if len(places) == width else places


class _Blocks:
    """The covariance of each row's blanks, given its other cells.

    A page has rows with as many blanks, and they run along the last axis of its arrays.
    """

    def __init__(self, is_blank: Mask, inverse: Array) -> None:
        self._is_blank, self._inverse, self._sizes = is_blank, inverse, is_blank.sum(axis=1)

    def __iter__(self) -> Iterator[_Page]:
        return iter(self._kept) if self._sizes @ self._sizes <= _KEPT else self._pages()

    def means(self, centred: Array) -> Array:
        """Of the blanks, which are zeros in `centred`; and zeros for the other cells."""
        found, pulls = np.zeros(centred.shape), centred @ self._inverse
        for rows, columns, covariances in self:
            places = rows * centred.shape[1] + columns
            found.put(places, -np.einsum("abi,bi->ai", covariances, pulls.take(places)))
        return found

    def total(self, counts: Array) -> Array:
        width = len(self._inverse)
        total = np.zeros(width**2)
        for rows, columns, covariances in self:
            places = (columns[:, None] * width + columns).ravel()
            total += np.bincount(places, (counts[rows] * covariances).ravel(), width**2)
        return total.reshape(width, width)

    @functools.cached_property
    def _kept(self) -> list[_Page]:
        return [*self._pages()]

    def _pages(self) -> Iterator[_Page]:
        width = len(self._inverse)
        for size in map(int, np.flatnonzero(np.bincount(self._sizes)[1:]) + 1):
            alike = np.flatnonzero(self._sizes == size)
            for rows in np.array_split(alike, -(-len(alike) // max(_PAGE // size**2, 1))):
                places = np.flatnonzero(self._is_blank[rows]).reshape(-1, size)
                columns = np.ascontiguousarray(places.T) - width * np.arange(len(rows))
                blocks = self._inverse.take(columns[:, None] * width + columns)
                yield rows, columns, _inverses(blocks)


def _inverses(blocks: Array) -> Array:
    """Of positive definite blocks, which need no pivoting. They are overwritten."""
    if len(blocks) > _SMALL or blocks.shape[2] < len(blocks) ** 2:
        return np.asarray(np.linalg.inv(blocks.T).T, np.float64)
    for at in range(len(blocks)):
        column = blocks[:, at].copy()
        blocks[:, at], blocks[at, at] = 0, 1
        row = blocks[at] / column[at]
        blocks -= column[:, None] * row
        blocks[at] = row
    return blocks


def _estimated(standard: Array, is_blank: Mask, counts: Array) -> tuple[Array, Array]:
    """The means and covariances of columns whose seen cells are standard. Blanks are 0."""
    width, total = standard.shape[1], counts.sum()
    prior = shrinkage(width, total) * np.eye(width)
    center, moment = np.zeros(width), standard.T * counts @ standard / total
    if not is_blank.any():
        return center, moment + prior
    np.fill_diagonal(moment, 1)
    sample = slice(None, None, -(-len(counts) // max(_SAMPLE, 10 * width)))
    rate = np.max(counts @ is_blank) / total
    for rows in (sample, slice(None))[: 1 + (sample.step > 1)]:
        cells, blanks = np.ascontiguousarray(standard[rows]), np.ascontiguousarray(is_blank[rows])
        weights = counts[rows]
        for _ in range(_STEPS):
            blocks = _Blocks(blanks, np.linalg.inv(moment + prior))
            centred = cells - center * ~blanks
            centred += blocks.means(centred)
            move, before = weights @ centred / weights.sum(), moment
            moment = (centred.T * weights @ centred + blocks.total(weights)) / weights.sum()
            center, moment = center + move, moment - np.outer(move, move)
            # Each step is about `rate` times the last, so the rest add up to a standard error.
            if np.abs(moment - before).max() * rate < (1 - rate) / np.sqrt(weights.sum()):
                break
    return center, moment + prior
