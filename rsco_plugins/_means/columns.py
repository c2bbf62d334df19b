"""What each column says on its own: its scale, and the few cells that are plainly no part of it."""

import functools

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.rows import Block, Rows, dense
from rsco_plugins._data.shift import evenly_drawn
from rsco_plugins._statistics import Indices, Mask, as_counts

_MOST_DRAWN = 4001
_MOST_CELLS = 2_000_000
_FEWEST_DRAWN = 501
# The chance that a table of Gaussian or log-normal columns has a cell beyond its limits.
_FALSE_ALARM = 1e-3
_SLACK = 1.1  # A sample may hold more than its share of bad rows.
# So many cells, and then none until this many times as far out, have a scale of their own.
_A_GROUP, _GAP = 3, 10.0


@attrs.frozen(eq=False)
class Marginals:
    """A scale is the median distance from the median, of the cells that are not at it; or 0.

    Bad rows may have set it. They cannot have raised the `sure` one, which ε of the cells exceed.
    """

    scales: Array
    sure: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(
        cls, rows: Rows, weight: Array, epsilon: float, suspects: int, margin: float
    ) -> "Marginals":
        """The limits come from all but the `suspects` farthest rows on each side.

        They lie `margin` times as far out as a clean cell may be expected.
        A table too large to be read whole gets none: there a few cells either do no harm, or
        widen a direction enough for the filter.
        """
        size = round(as_counts(weight).sum())
        most = int(np.clip(_MOST_CELLS // rows.shape[1], _FEWEST_DRAWN, _MOST_DRAWN))
        distinct, repeats = evenly_drawn(weight, min(size, most))
        job = functools.partial(_survey, repeats, epsilon, suspects if size <= most else 0, margin)
        return cls(*rows.on_sample(distinct, job))

    def rows_beyond(self, rows: Rows, counts: Array, suspects: int) -> Mask:
        """More than `suspects` cells beyond one limit are a tail or a group, and do not count."""
        limited = np.flatnonzero(np.isfinite(self.lowest) | np.isfinite(self.highest))
        if not len(limited):
            return np.zeros(len(counts), dtype=bool)
        job = functools.partial(_beyond, limited, self.lowest[limited], self.highest[limited])
        beyond = rows.stack(job).astype(bool)
        return np.asarray(beyond[:, counts @ beyond <= suspects].any(axis=1))


def _beyond(columns: Indices, lowest: Array, highest: Array, block: Block) -> Array:
    cells = dense(block[:, columns])
    return np.hstack([cells < lowest, cells > highest])


def _survey(
    repeats: Indices, epsilon: float, suspects: int, margin: float, block: Block
) -> tuple[Array, ...]:
    block, (n, dim) = block[repeats], (len(repeats), block.shape[1])
    scales, lowest, highest = np.zeros(dim), np.full(dim, -np.inf), np.full(dim, np.inf)
    full, sure, most = np.arange(dim), np.zeros(dim), int(_SLACK * epsilon * n)
    if not isinstance(block, np.ndarray):
        # The other columns have a median of 0, and no limits.
        full = np.flatnonzero(2 * np.bincount(block.indices, minlength=dim) >= n)
        columns = block.tocsc()
        columns.eliminate_zeros()
        for at in np.flatnonzero(np.diff(ends := columns.indptr)):
            own = np.sort(np.abs(columns.data[ends[at] : ends[at + 1]]))
            scales[at], sure[at] = (
                _scale_beside_a_pile(own),
                own[-1 - most] if len(own) > most else 0,
            )
    ordered = np.sort(dense(block[:, full]).T)
    median = ordered[:, n // 2]
    with np.errstate(over="ignore"):
        sizes = np.sort(np.abs(ordered - median[:, None]))
    ties = np.count_nonzero(sizes == 0, axis=1)
    scales[full] = sizes[np.arange(len(full)), np.minimum((n + ties) // 2, n - 1)]
    for at in np.flatnonzero((n < 2 * ties) & (ties < n)):
        scales[full[at]] = _scale_beside_a_pile(sizes[at, ties[at] :])
    if 0 < suspects < n // 2 - 1:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            down, up = median - ordered[:, suspects], ordered[:, -1 - suspects] - median
            edge = -scipy.special.ndtri((suspects + 1) / (n + 1))
            # Among few rows the two ends are unsure.
            limit = -scipy.special.stdtrit((n - 1) / 2 - suspects, _FALSE_ALARM / (2 * n * dim))
            varies = (2 * ties <= n) & (down > 0) & (up > 0)
            lowest[full[varies]] = (median - margin * _reach(down, up, limit / edge))[varies]
            highest[full[varies]] = (median + margin * _reach(up, down, limit / edge))[varies]
    sure[full] = sizes[:, -1 - most]
    return scales, np.minimum(sure, scales), lowest, highest


def _scale_beside_a_pile(sizes: Array) -> float:
    """From the other cells' rising distances. Most may be bad, so a gap ends the real ones."""
    lower = sizes[: len(sizes) // 2 + 1]
    gaps = np.flatnonzero(lower[_A_GROUP:] / _GAP > lower[_A_GROUP - 1 : -1])
    return float(lower[gaps[-1] + _A_GROUP - 1 if len(gaps) else -1])


def _reach(own: Array, other: Array, stretch: float) -> Array:
    """How far a side goes at `stretch` times the normal score at which it has gone `own`.

    The longer side grows as a shifted log-normal's does, and the shorter as a Gaussian's.
    """
    skew = np.log(np.maximum(own / other, 1))
    growth = scipy.special.exprel(skew * stretch) / scipy.special.exprel(skew)
    return np.asarray(own * stretch * np.where(np.isnan(growth), np.inf, growth))
