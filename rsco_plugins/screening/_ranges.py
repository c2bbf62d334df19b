"""Measures each column: its centre and scale, and the limits of its real values."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, DescribedProblem, TabularProblem
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import MAD, Indices, at_levels, grid_step, quantile, quantiles, tally
from rsco_plugins.screening._likelihood import GRID
from rsco_plugins.screening._limits import CellLimits, rows_of
from rsco_plugins.screening._mixture import usual_ranges
from rsco_plugins.screening._tables import filled_columns

# A cell is outlying if it is this many robust standard deviations out, bad at these odds,
# and significant at this level among all cells.
FAR, _ODDS, _LEVEL = 5.0, 4.0, 0.003
# A value that so many rows share is a category.
SHARED = 5
_LARGEST, _MOST_MEASURED = 1e60, 500
# A larger share of a column is a mode of its own, unless it is remote and ε allows so many rows, or
# it is absurdly far.
MOST_IMPROBABLE = 0.12
_REMOTE, _ABSURD = 30.0, float(np.sinh(GRID[-1]))


@attrs.frozen(eq=False)
class Ranges(CellLimits):
    """The values that each column's real rows take.

    Attributes:
        center, scale: Each column's median and robust standard deviation.
        steps: The grid that its values lie on, or 0.
        sparse: The columns that are often zero or have a pair, as those of levels do.
    """

    center: Array
    scale: Array
    steps: Array
    sparse: Indices

    @staticmethod
    def of_table(problem: TabularProblem, cells: Block, counts: Array, room: float) -> "Ranges":
        """With what the problem knows of its columns. Its levels need no rows to show them."""
        if isinstance(cells, np.ndarray) and (filled := filled_columns(problem)):
            # A mended cell says nothing of its column's spread, so the others stand in for it.
            cells, ranks = cells.copy("F"), (np.cumsum(counts) - counts / 2) / counts.sum()
            for at, others in ((at, others) for at, others in filled.items() if len(others)):
                places = ranks * len(others) - 0.5
                places = places if np.diff(others).all() else places.round()
                cells[:, at] = np.interp(places, np.arange(len(others)), others)
        found = Ranges.of(cells, counts, room)
        if not isinstance(problem, DescribedProblem):
            return found
        if levels := [*(problem.levels or ())]:
            measured = np.delete(np.arange(cells.shape[1]), levels)
            # Beside many levels, a measured column is still judged as one, and not as a word.
            if not isinstance(cells, np.ndarray) and 0 < len(measured) <= _MOST_MEASURED:
                own = Ranges.of(dense(cells[:, measured]), counts, room)
                for name in ("low", "high", "pairs", "thirds"):
                    getattr(found, name)[..., measured] = getattr(own, name)
                found = attrs.evolve(found, sparse=np.union1d(levels, measured[own.sparse]))
            found.pairs[:, levels], found.thirds[levels] = [[0], [1]], 1
            found = attrs.evolve(found, sparse=np.union1d(found.sparse, levels))
        return found

    @staticmethod
    def of(cells: Block, counts: Array, room: float) -> "Ranges":
        """`room` is the weight that may be bad."""
        if not isinstance(cells, np.ndarray):
            return Ranges.of_sparse(cells, counts)
        cells, counts, total = cells[counts > 0], counts[counts > 0], counts.sum()
        ordered = (cells := np.asfortranarray(cells)).copy("F")
        ordered.sort(axis=0)
        is_even = counts.min() == counts.max()
        center = ordered[(len(cells) - 1) // 2].copy() if is_even else quantiles(cells, counts, 0.5)
        scale = quantiles(np.abs(sizes := cells - center, out=sizes), counts, 0.5) / MAD
        # Among few rows the scale is unsure: a median has a third of their degrees of freedom.
        far = max(FAR, -scipy.special.stdtrit(total / 3, _LEVEL / total / cells.shape[1]))
        is_far = np.abs(ordered[[0, -1]] - center).max(axis=0) > far * scale
        is_tied = (ordered[1:] == ordered[:-1]).any(axis=0) | (counts.max() > 1)
        is_tied &= ordered[0] < ordered[-1]
        pairs, thirds, histograms = np.zeros((2, len(scale))), np.zeros(len(scale)), {}
        steps, share = np.zeros(len(scale)), min(room / total, MOST_IMPROBABLE)
        for column in np.flatnonzero(is_far | is_tied):
            values, held = tally(cells[:, column], counts)
            offsets = values - center[column]
            pairs[:, column], thirds[column] = _pair(values, held, room)
            steps[column] = grid_step(values, held)
            if thirds[column] == 1:
                scale[column] = np.ptp(pairs[:, column])
                continue
            scale[column] = _scale(offsets, held, scale[column], room / total)
            if thirds[column]:  # Small third values oust no level, and a code is none.
                step = np.ptp(pairs[:, column])
                scale[column] = np.clip(
                    scale[column], step, 2 * FAR * step if len(values) <= SHARED else None
                )
            if np.abs(offsets).max() > far * scale[column]:
                histograms[column] = _histogram(offsets / scale[column], held.clip(max=total / 10))
        scale = np.where(scale > 0, scale, 1.0)
        limits = np.outer([-far, far], np.ones(len(scale)))
        if at := [*histograms]:
            low, high = usual_ranges(np.array([*histograms.values()]), _ODDS)
            limits[:, at] = low.clip(max=-far), high.clip(far)
            for side, sign in enumerate((-1, 1)):
                standard = sign * (cells[:, at] - center[at]) / scale[at]
                remote = quantiles(standard, counts, 1 - room / total).clip(_REMOTE, _ABSURD)
                inner = quantiles(standard, counts, 1 - share).clip(max=remote) * (1 + 1e-9)
                limits[side, at] = sign * inner.clip(sign * limits[side, at])
        low, high = center + scale * limits
        sparse = np.flatnonzero((counts @ (cells == 0) > total / 4) | (thirds > 0))
        found = Ranges(low, high, pairs, thirds, center, scale, steps, sparse)
        # Shared values in so many rows are categories of their own.
        is_few = counts @ rows_of(found.invalid(cells), len(cells)) <= room
        return found if is_few else attrs.evolve(found, thirds=np.floor(thirds))

    @staticmethod
    def of_sparse(cells: Block, counts: Array) -> "Ranges":
        """Centring would fill a wide table in. A column's unit is its typical entry."""
        assert not isinstance(cells, np.ndarray)
        logs = abs(cells)
        logs.eliminate_zeros()
        logs.data = np.log(logs.data)
        scale = np.exp(counts @ logs / np.asarray(counts @ cells.astype(bool)).clip(1e-300))
        # The columns share a tail, since each has too few entries to show one.
        spread = np.median(np.append(np.abs(logs.data - np.log(scale)[logs.indices]), 0)) / MAD
        zeros, limit = np.zeros((4, len(scale))), max(FAR**2, np.exp(FAR * spread)) * scale
        return Ranges(
            -limit, limit, zeros[1:3], zeros[3], zeros[0], scale, zeros[0], np.arange(len(scale))
        )

    def standard(self, cells: Block) -> Block:
        """In robust standard deviations from the median. A sparse table stays sparse."""
        if isinstance(cells, np.ndarray):
            standard = cells - self.center
            standard /= self.scale
            return standard.clip(-_LARGEST, _LARGEST, out=standard)
        scaled = cells.copy()
        scaled.data = (cells.data / self.scale[cells.indices]).clip(-_LARGEST, _LARGEST)
        return scaled


def _pair(values: Array, held: Array, room: float) -> tuple[Array, float]:
    """A column's two values, and its `thirds`. Bad rows that outnumber the 1s do not oust them."""
    if held.sum() - 2 * held.max() > room:
        return np.zeros(2), 0.0
    is_mark = ((values == 0) | (values == 1)) & (held >= SHARED)
    order = np.lexsort([-held, ~is_mark])
    rest = np.append(held[order[2:]], 0)
    if len(values) < 2 or rest.sum() > room:
        return np.zeros(2), 0.0
    # The commonest of many amounts is no level.
    if not is_mark[order[1]] and held[order[1]] <= rest.sum():
        return np.zeros(2), 0.0
    return values[order[:2]], 1.0 if rest.max() < SHARED else 0.5


def _scale(offsets: Array, held: Array, usual: float, room: float) -> float:
    """From a column's `tally`, where the `usual` scale may say nothing of its tail."""
    # Beside a bump, most values are as good as one.
    sizes, grain = np.abs(offsets), usual / _ABSURD
    within = np.append(0, np.cumsum(held))
    shares = within[np.searchsorted(offsets, offsets + grain, "right")] - within[:-1]
    if shares.max() <= held.sum() * max(1 / 2 - room, 1 / 4):
        return max(usual, _reach(sizes, held, room) / FAR)
    # Beside one common value, bad rows could make a quantile as small as they like.
    others, scale = held * (np.abs(offsets - offsets[shares.argmax()]) > grain), 0.0
    for _ in range(3):
        scale = quantile(sizes, others * (sizes >= scale / _ABSURD) + 1e-9, 0.75)
    return min(max(scale, quantile(sizes, held, 1 - room)), _LARGEST) or 1.0


def _reach(sizes: Array, held: Array, share: float) -> float:
    """The size that all but this share stay within, unless a gap is most of the way there."""
    least, most = at_levels(sizes, held, np.array([0.5, 1 - share]))
    ladder = np.sort(sizes[(least <= sizes) & (sizes <= most)])
    gaps = np.diff(logs := np.log(ladder + 1e-300)) > np.ptp(logs) / 2
    return float(ladder[np.append(gaps, True).argmax()])


def _histogram(values: Array, counts: Array) -> Array:
    """A value that rows share was rounded, and is spread as far as half way to the nearest."""
    gaps = np.diff(places := np.arcsinh(values), prepend=-np.inf, append=np.inf)
    half = np.minimum(gaps[1:], gaps[:-1]) / 2 * (counts > 1)
    below = np.repeat(np.append(0, np.cumsum(counts)), 2)[1:-1]
    return np.asarray(np.diff(np.interp(GRID, np.c_[places - half, places + half].ravel(), below)))
