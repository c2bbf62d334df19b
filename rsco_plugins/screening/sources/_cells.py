"""Where the sources' cells lie, and what that means for their predictions and their slopes."""

import functools

import numpy as np

from rsco_core import Array
from rsco_plugins._data.groups import sums_by_group
from rsco_plugins._data.rows import dense
from rsco_plugins._data.shift import glance
from rsco_plugins._statistics import MAD, largest, quantile
from rsco_plugins._whitening import inverse_root
from rsco_plugins.screening._coordinates import is_tall
from rsco_plugins.screening.sources._held_out import HeldOut
from rsco_plugins.screening.sources._panel import FOLDS, MANY_SOURCES, TINY, Panel

_GLANCE_ROWS, _SKETCH, _LARGEST = 500, 8, 1e50
# The sketch has fewer directions where it would have more cells than this.
_SKETCH_CELLS, _LEAST_SKETCH = 200_000, 3
# A row is far at so many times the usual distance from the centre, and then counts as if there.
_FAR = 3.0
# An effect that no other source shows may be about so many noise levels.
_UNSEEN = 10.0


class SourceCells:
    """Of a tall table.

    Attributes:
        is_far: For each row of the fits' sample, whether its cells lie far from the others'.
        root: Whitens a row.
        factors: For each of the panel's rows, what brings it back if it lies far out.
        roughness: The relative variance of `reach`.
        means: Of each source's rows, with a row for each source.
        doubts: The variance of a fit's prediction there: per unit of a row's noise, and per unit
            of the honest sources' offsets.
    """

    @staticmethod
    def of(panel: Panel, held: HeldOut, epsilon: float) -> "SourceCells | None":
        width = int(held.is_used.sum())
        return (
            SourceCells(panel, held, epsilon) if width and is_tall(width, len(held.rows)) else None
        )

    def __init__(self, panel: Panel, held: HeldOut, epsilon: float) -> None:
        used, weights = np.flatnonzero(held.is_used), held.weights
        cells = dense(held.sample.cells()[:, used])
        center, spread = glance(cells[:: -(-len(cells) // _GLANCE_ROWS)])
        scales = MAD / np.where(spread > 0, spread, 1)
        near = ((cells - center) * scales).clip(-_LARGEST, _LARGEST)
        sizes = _lengths(near)
        limit = _FAR * max(quantile(sizes, weights, 0.5), 1)
        self.is_far = largest(sizes, weights, 2 * epsilon * weights.sum()) & (sizes > limit)
        near /= np.maximum(sizes / limit, 1)[:, None]
        near -= (mean := weights @ near / weights.sum())
        center = center + mean / scales
        white = inverse_root(near.T * weights @ near / weights.sum())[0]
        self.root = np.zeros((len(held.is_used), max(white.shape[1], 1)))
        self.root[used, : white.shape[1]] = white * scales[:, None]

        rank = self.root.shape[1]
        size = min(rank, _SKETCH, max(_SKETCH_CELLS // len(panel.weights), _LEAST_SKETCH))
        axes = np.linalg.qr(np.random.default_rng(0).standard_normal((rank, size)))[0]
        axes = self.root @ axes * np.sqrt(rank / axes.shape[1])
        self.roughness = 2 / axes.shape[1] - 2 / rank
        sketch = np.ascontiguousarray(axes.T @ panel.cells.T)
        sketch -= (middle := center @ axes[used])[:, None]
        sizes = np.fmin(_lengths(sketch.T), _LARGEST)
        # A source may lie far out as a whole.
        usual = _FAR * max(quantile(sizes[held.rows], weights, 0.5), 1)
        limits = panel.by_row(np.maximum(2 * panel.medians(sizes), usual))
        self.factors: Array = (sizes < _LARGEST) / np.maximum(sizes / limits, 1)
        shares = panel.weights * self.factors**2
        shares /= panel.by_row(panel.sums(shares) + TINY)
        self.means = panel.cell_sums(shares)
        self._panel, self._sketch, self._middles = panel, sketch, self.means @ axes - middle

        places = np.ones((len(panel), len(used) + 1))
        np.multiply(self.means.take(used, axis=1) - center, scales, out=places[:, :-1])
        self._places, self._white = places.clip(-_LARGEST, _LARGEST, out=places), white
        self.doubts = _doubts(panel, held, np.column_stack([near, np.ones(len(near))]), places)

    @functools.cached_property
    def reach(self) -> Array:
        """About each row's squared white distance from its source's mean, times its factor."""
        gaps = self._sketch - self._panel.by_row(self._middles.T.copy())
        return np.asarray((np.fmin(_lengths(gaps.T), _LARGEST) * self.factors) ** 2)

    @property
    def remoteness(self) -> Array:
        """How much further from the centre each source's mean lies than chance would put it."""
        by_chance = self._white.shape[1] / self._panel.sizes.clip(1)
        return np.asarray(_lengths(self._places[:, :-1] @ self._white) ** 2 - by_chance)


def _doubts(panel: Panel, held: HeldOut, design: Array, places: Array) -> Array:
    """A fit's sandwich, for each fold. The offsets of very many sources average out."""
    folds, found = panel.folds[held.sources], np.zeros((2, len(panel)))
    weighted = design * np.sqrt(held.weights)[:, None]
    grams = np.array([(own := weighted[folds == fold]).T @ own for fold in range(FOLDS)])
    inverses = np.linalg.inv(grams.sum(axis=0) - grams + np.eye(design.shape[1]) / _UNSEEN**2)
    pulls = None
    if len(panel) <= MANY_SOURCES:
        pulls = sums_by_group(len(panel), design, held.sources, held.weights)
    for fold, inverse in enumerate(inverses):
        moves = (own := places[at := np.flatnonzero(panel.folds == fold)]) @ inverse
        found[0, at] = np.einsum("ij,ij->i", moves, own).clip(0)
        # If that effect is in most of the source's rows, nothing bounds it.
        found[0, at[np.abs(moves).max(axis=1) > _UNSEEN**2 * MAD / 2]] = np.inf
        if pulls is not None:
            others = pulls[panel.folds != fold]
            found[1, at] = np.einsum("ij,ij->i", moves, moves @ (others.T @ others)).clip(0)
    return found


def _lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
