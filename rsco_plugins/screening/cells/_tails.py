"""Finds the tails of the columns: those beyond a valley, and those that are merely improbable."""

from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask, by_bin, quantile
from rsco_plugins.screening._ranges import MOST_IMPROBABLE, Ranges

# Bins are half a robust standard deviation wide at the centre, and grow to reach a thousand.
_BINS, _GROWTH = 28, 0.25
# In nats. It may be low, since the targets have the last word.
_VALLEY = 3.0
_NEIGHBOURS = 30
# So few rows are judged one by one.
_FEW = 2


@attrs.frozen(eq=False)
class Tail:
    """The `rows` beyond a `limit` of a column. Their `neighbours` reach to the `edge`.

    It `is_apart` if a valley lies between the two.
    """

    column: int
    sign: int
    limit: float
    rows: Indices
    edge: float
    neighbours: Indices
    is_apart: bool


def column_tails(cells: Array, ranges: Ranges, counts: Array, room: float) -> list[Tail]:
    """Each weighs at most `room`, and leaves as much off its column's centre.

    Or else bad rows alone could set the slope by which the tail is judged.
    """
    most = np.minimum(room, counts @ (cells != ranges.center) - room)
    tails = [*_beyond_valleys(cells, ranges, counts, most)]
    sides = {(tail.column, tail.sign) for tail in tails}
    for sign, are_out in ((-1, cells < ranges.low), (1, cells > ranges.high)):
        weights = counts @ are_out
        for at in np.flatnonzero((ranges.thirds < 1) & (weights > _FEW) & (weights <= most)):
            if (int(at), sign) not in sides:
                tails.append(_tail(cells, counts, int(at), sign, are_out[:, at], is_apart=False))
    return tails


def _beyond_valleys(cells: Array, ranges: Ranges, counts: Array, most: Array) -> Iterator[Tail]:
    columns = np.flatnonzero(ranges.thirds < 1)
    widths = np.maximum(ranges.scale / 2, ranges.steps)[columns]
    offsets = cells[:, columns] - ranges.center[columns]
    bins = np.rint(np.arcsinh(offsets * (_GROWTH / widths)) / _GROWTH).clip(-_BINS, _BINS)
    (held,) = by_bin(bins.astype(np.intp) + _BINS, counts[None], 2 * _BINS + 1)
    for sign in (-1, 1):
        cuts = _cuts(held[:, _BINS::sign], most[columns])
        for at in np.flatnonzero(cuts):
            is_out = sign * bins[:, at] >= cuts[at]
            values = cells[rows := np.flatnonzero(counts * is_out), columns[at]]
            # A large group is a mode of its own, unless it has one value, as a code does.
            if counts[rows].sum() <= MOST_IMPROBABLE * counts.sum() or not np.ptp(values):
                yield _tail(cells, counts, int(columns[at]), sign, is_out, is_apart=True)


def _tail(
    cells: Array, counts: Array, column: int, sign: int, is_out: Mask, *, is_apart: bool
) -> Tail:
    values, rows, inner = sign * cells[:, column], np.flatnonzero(counts * is_out), counts * ~is_out
    share = max(counts[rows].sum() / 2, _NEIGHBOURS) / inner.sum()
    near = np.flatnonzero(inner * (values >= quantile(values, inner, max(1 - share, 0.5))))
    edge = values[near].max()
    limit = edge / 2 + values[rows].min() / 2
    return Tail(column, sign, sign * limit, rows, sign * edge, near, is_apart)


def _cuts(held: Array, most: Array) -> Indices:
    """For each histogram, from the centre out: its first bin past the deepest valley; or 0."""
    inner, outward, divergence = held[:, :-1], held[:, :0:-1], scipy.special.rel_entr
    peaks = np.maximum.accumulate(outward, axis=1)[:, ::-1]
    depths = divergence(peaks, even := (inner + peaks) / 2) + divergence(inner, even)
    depths *= (peaks > inner) & (np.cumsum(outward, axis=1)[:, ::-1] <= most[:, None])
    return np.asarray((depths.argmax(axis=1) + 1) * (depths.max(axis=1) >= _VALLEY))
