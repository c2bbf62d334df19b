"""Finds the tails of the columns: those beyond a valley, and those that are merely improbable."""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask, quantile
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
    is_apart: bool = True


def separate_tails(cells: Array, ranges: Ranges, counts: Array, room: float) -> list[Tail]:
    """Each weighs at most `room`, and leaves as much off its column's centre.

    Or else bad rows alone could set the slope by which the tail is judged.
    """
    columns, size = np.flatnonzero(ranges.thirds < 1), 2 * _BINS + 1
    widths = np.maximum(ranges.scale / 2, ranges.steps)[columns]
    offsets = cells[:, columns] - ranges.center[columns]
    bins = np.rint(np.arcsinh(offsets * (_GROWTH / widths)) / _GROWTH).clip(-_BINS, _BINS)
    places = bins.astype(np.intp) + _BINS + size * np.arange(len(columns))
    held = np.bincount(places.ravel(), counts.repeat(len(columns)), size * len(columns))
    most, tails = np.minimum(room, counts @ (offsets != 0) - room), []
    for sign in (-1, 1):
        cuts = _cuts(held.reshape(-1, size)[:, _BINS::sign].astype(np.float64), most)
        for at in np.flatnonzero(cuts):
            values, is_out = sign * cells[:, columns[at]], sign * bins[:, at] >= cuts[at]
            rows = np.flatnonzero(counts * is_out)
            # A large group is a mode of its own, unless it has one value, as a code does.
            if counts[rows].sum() > MOST_IMPROBABLE * counts.sum() and np.ptp(values[rows]):
                continue
            tails.append(_tail(cells, counts, int(columns[at]), sign, is_out))
    return tails


def improbable_tails(cells: Array, ranges: Ranges, counts: Array, room: float) -> list[Tail]:
    """The cells beyond each column's range, within the same bounds on their weight."""
    most, tails = np.minimum(room, counts @ (cells != ranges.center) - room), []
    for sign, are_out in ((-1, cells < ranges.low), (1, cells > ranges.high)):
        weights = counts @ are_out
        for at in np.flatnonzero((ranges.thirds < 1) & (weights > _FEW) & (weights <= most)):
            tail = _tail(cells, counts, int(at), sign, are_out[:, at])
            tails.append(attrs.evolve(tail, is_apart=False))
    return tails


def _tail(cells: Array, counts: Array, column: int, sign: int, is_out: Mask) -> Tail:
    values, rows, inner = sign * cells[:, column], np.flatnonzero(counts * is_out), counts * ~is_out
    share = max(counts[rows].sum() / 2, _NEIGHBOURS) / inner.sum()
    near = np.flatnonzero(inner * (values >= quantile(values, inner, max(1 - share, 0.5))))
    edge = values[near].max()
    return Tail(column, sign, sign * (edge / 2 + values[rows].min() / 2), rows, sign * edge, near)


def _cuts(held: Array, most: Array) -> Indices:
    """For each histogram, from the centre out: its first bin past the deepest valley; or 0."""
    inner, outward, divergence = held[:, :-1], held[:, :0:-1], scipy.special.rel_entr
    peaks = np.maximum.accumulate(outward, axis=1)[:, ::-1]
    depths = divergence(peaks, even := (inner + peaks) / 2) + divergence(inner, even)
    depths *= (peaks > inner) & (np.cumsum(outward, axis=1)[:, ::-1] <= most[:, None])
    return np.asarray((depths.argmax(axis=1) + 1) * (depths.max(axis=1) >= _VALLEY))
