"""The jackknife covariance of a fit, HC3 or with clusters CR3, and Student's law for each ratio.

A *unit* is a row or a cluster. Each is left out in turn, by one step of Newton's method. That
overstates a variance where leverages are high, and its estimate is noisy where few units decide a
coefficient. So each coefficient gets the scale and the degrees of freedom that match the first two
moments of its estimated variance, had the rows been independent with the family's variance.
"""

import functools
from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._data.rows import Block, LocalRows
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.sandwich import Sandwich, couplings
from rsco_plugins._statistics import Indices, Mask

# A unit with a leverage this near 1 is all that the fit knows of some direction.
_ALONE = 1e-8
_PAGE_CELLS = 4_000_000
# In multiplications. Beyond it the degrees of freedom are bounded from below.
_MOST_WORK = 1e9


@attrs.frozen(eq=False)
class Covariance:
    """Each coefficient's error, over its standard error, is Student's t divided by `excess`.

    Attributes:
        is_alone: Whether one unit alone decides the coefficient, and so shows no noise.
    """

    matrix: Array
    excess: Array
    freedom: Array
    is_alone: Mask

    @property
    def std_error(self) -> Array:
        return np.sqrt(self.matrix.diagonal())

    def widened(self, shift: Array) -> "Covariance":
        """By an error of about this size and either sign."""
        scaled = np.nan_to_num(shift * self.excess)
        return attrs.evolve(self, matrix=self.matrix + np.outer(scaled, scaled))

    def margins(self, level: float) -> Array:
        deviations = scipy.special.stdtrit(self.freedom, 0.5 + level / 2)
        return np.asarray(deviations * self.std_error / self.excess)

    def p_values(self, estimate: Array) -> Array:
        ratios = np.where(estimate == 0, 0, np.abs(estimate) * self.excess / self.std_error)
        return np.asarray(2 * scipy.special.stdtr(self.freedom, -ratios))


def jackknife(fitted: Fitted, sandwich: Sandwich) -> Covariance:
    rows, weight = fitted.design.rows, fitted.sample_weight
    # Each copy of a row is a unit of its own. A sampling weight scales one unit, and its noise.
    is_single = fitted.clusters is None
    copies = weight if is_single and fitted.weights_are_counts else np.ones(len(weight))
    weights = fitted.weights / np.where(fitted.kept, copies, 1)
    noises = (
        weight / weight.max() if is_single and not fitted.weights_are_counts else np.sign(weight)
    )
    per_row = np.column_stack([weights, copies, noises])
    per_output = np.array([fitted.slopes, fitted.curvatures.clip(0), couplings(fitted)])
    shared = fitted.centered.shift, sandwich.root, sandwich.contrasts
    mean = sandwich.pull / fitted.weights.sum()

    matrix, moments = np.zeros((fitted.w.size,) * 2), np.zeros((4, fitted.w.size))
    is_small = int(fitted.kept.sum()) * fitted.w.size**3 <= _MOST_WORK
    overlaps = np.zeros((1, 1, 1))
    for units in _pages(fitted, is_small):
        at, places = np.unique(units, return_inverse=True)
        page = _Page(places.reshape(units.shape), per_row[at], per_output[:, at], is_small)
        found = rows.on_sample(at, functools.partial(page.sums, *shared, mean))
        matrix, moments, overlaps = matrix + found[0], moments + found[1], overlaps + found[2]
    true, expected, squared, alone = moments
    squared += np.sum(overlaps**2, axis=(1, 2))
    return Covariance(
        matrix, np.sqrt(expected / true), expected**2 / squared, alone > _ALONE * true
    )


def _pages(fitted: Fitted, is_small: bool) -> Iterator[Indices]:
    """Of units that are equally large: a row for each, which holds the numbers of its rows."""
    rows, width = np.flatnonzero(fitted.kept), fitted.w.size
    units = np.arange(len(rows)) if fitted.clusters is None else fitted.clusters[rows]
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)[units]
    for size in np.unique(sizes):
        alike = rows[order[sizes[order] == size]].reshape(-1, size)
        step = max(_PAGE_CELLS // (width * max(size * len(fitted.w), width * is_small)), 1)
        yield from (alike[first : first + step] for first in range(0, len(alike), step))


@attrs.frozen(eq=False)
class _Page:
    """What is known of some rows apart from their cells, which may lie on a worker."""

    units: Indices
    per_row: Array
    per_output: Array
    is_small: bool

    def sums(
        self, shift: Array | None, root: Array, contrasts: Array, mean: Array, cells: Block
    ) -> tuple[Array, Array, Array]:
        """Of the covariance; and of each variance's true value, mean, noise and unseen part.

        The units' residuals are correlated. The squares of the last sum add that to the noise.
        """
        (weights, copies, noises), (slopes, curvatures, links) = self.per_row.T, self.per_output
        outputs, firsts = slopes.shape[1], self.units[:, 0]
        design = Design(LocalRows(cells), len(root) > outputs * cells.shape[1], shift)
        white = np.stack([design.times(part) for part in np.split(root, outputs)], axis=1)
        scores = weights[:, None] * (np.einsum("ik,ikr->ir", slopes, white) - mean)
        scores = scores[self.units].sum(axis=1)

        is_diagonal = np.eye(outputs, dtype=bool)
        hessians = np.where(is_diagonal, curvatures[:, None], -links[:, None] * links[..., None])
        sizes, axes = np.linalg.eigh(weights[:, None, None] * hessians)
        factors = np.sqrt(sizes.clip(0))[..., None] * (axes.swapaxes(1, 2) @ white)
        factors = factors[self.units].reshape(len(scores), -1, len(mean))
        if factors.shape[1] > len(mean):
            factors = np.linalg.qr(factors, mode="r")
        leverages, axes = np.linalg.eigh(factors @ factors.swapaxes(1, 2))
        factors, is_alone = axes.swapaxes(1, 2) @ factors, leverages > 1 - _ALONE
        growths = np.where(is_alone, 0, 1 / (1 - leverages.clip(max=1 - _ALONE)))

        # By Woodbury's identity, for the Hessian without the unit.
        along = growths * np.einsum("uar,ur->ua", factors, scores)
        moves = (scores + np.einsum("ua,uar->ur", along, factors)) @ contrasts.T
        loads = (factors.reshape(-1, len(mean)) @ contrasts.T).reshape(*leverages.shape, -1)
        loads *= np.sqrt(noises[firsts, None, None])
        kinds = np.stack([np.ones(growths.shape), growths, growths**2, is_alone], axis=1)
        parts, counts, overlaps = kinds @ loads**2, copies[firsts], np.zeros((1, 1, 1))
        if self.is_small:
            traces = np.einsum("uap,uar->pur", growths[..., None] * loads, factors)
            overlaps = traces.swapaxes(1, 2) * counts @ traces
            parts[:, 2] = parts[:, 1] ** 2 - np.sum(traces**2, axis=2).T ** 2
        else:
            parts[:, 2] *= parts[:, 1]
        return moves.T * counts @ moves, np.tensordot(counts, parts, 1), overlaps
