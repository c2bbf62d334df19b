"""Decides which values at the ends of each column are bad. Evidence is in nats."""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import MAD, Indices
from rsco_plugins.screening.cells._cuts import ABSURD, HINT, LEAST_STEP, LUMPY, TAIL, Cut, Cuts
from rsco_plugins.screening.cells._witnesses import NEAR, Witnesses

# A tail is bad at this evidence. It is a hint if the targets do not follow its cells, and another
# if so many columns have bad tails of many values: what has spoiled those may spoil any.
_COST, _OTHERS = 10.0, 2
# Targets that follow the cells save them at this evidence.
_VOUCHED = 2.0
# A new cell is bad if it lies so many times the column's width beyond all real ones.
_WIDTHS = 2.0
# So many values at each end may be codes.
_CODES = 3
_PASSES = 3


@attrs.frozen(eq=False)
class RealRanges:
    """Each array has an entry for every column; all but the first two, a row for each end.

    Attributes:
        center, scale: The median and the robust standard deviation.
        ends: The last real value.
        limits: A cell beyond it is bad, unless its row bears it out.
        odds, steps: The log odds that a cell at the end is real, and how slowly they fall beyond.
    """

    center: Array
    scale: Array
    ends: Array
    limits: Array
    odds: Array
    steps: Array

    @staticmethod
    def of(cells: Array, counts: Array, targets: Array, related: Indices) -> "RealRanges":
        """`targets` has a column for each output. Only the `related` columns are witnesses."""
        columns = [_Values(column, counts) for column in cells.T]
        both = np.array([_Values(column, counts).as_targets() for column in targets.T])
        places = {at: place for place, at in enumerate(related.tolist())}
        for _ in range(_PASSES):
            standard = np.reshape([columns[at].witness() for at in places], (-1, len(counts))).T
            witnesses = Witnesses(standard, both[:, 0], both[:, 1], counts)
            is_spoiled = sum(column.is_spoiled for column in columns) >= _OTHERS
            cuts = [
                each.cut(witnesses, places.get(at), is_spoiled) for at, each in enumerate(columns)
            ]
            if not any(cuts):
                break
        return RealRanges(
            *(np.transpose(each) for each in zip(*(c.found() for c in columns), strict=True))
        )

    @staticmethod
    def unlimited(width: int, largest: float) -> "RealRanges":
        ends, ones = np.outer([-largest, largest], np.ones(width)), np.ones((2, width))
        return RealRanges(0 * ones[0], ones[0], ends, ends, -np.inf * ones, ones)

    def log_odds(self, values: Array, columns: Indices) -> Array:
        """That each of these values beyond a limit is real, to judge by its column alone."""
        at = 1 * (values > self.limits[1, columns]), columns
        own, end = np.arcsinh(
            ([values, self.ends[at]] - self.center[columns]) / self.scale[columns]
        )
        return np.asarray(self.odds[at] - np.abs(own - end) / self.steps[at])


class _Values:
    """A column's distinct finite values. So many at each end are `bad`."""

    def __init__(self, cells: Array, counts: Array) -> None:
        # A NaN would slow the sort down.
        values, self._places = np.unique(np.fmin(cells, np.inf), return_inverse=True)
        self._values, self._counts = values[np.isfinite(values)], counts
        self._held = held = np.bincount(self._places, counts)[: len(self._values)].astype(
            np.float64
        )
        self._bad, self._odds, self._steps = [0, 0], [-np.inf] * 2, [LEAST_STEP] * 2
        self._is_settled = [False, False]
        # A code may fill most of a column, and must not become its centre.
        self._capped = held.clip(max=TAIL / _CODES * (held.sum() - held.max(initial=0)))
        self._capped[_CODES:-_CODES] = held[_CODES:-_CODES]
        self._center, self._scale = 0.0, 1.0
        if len(held) > 1:
            self._center = _median(self._values, self._capped)
            order = np.argsort(sizes := np.abs(self._values - self._center), kind="stable")[1:]
            self._scale = _median(sizes[order], self._capped[order]) / MAD
        self._standard = ((self._values - self._center) / self._scale).clip(-1e100, 1e100)

    @property
    def is_spoiled(self) -> bool:
        """Whether it has more bad values than codes would give it."""
        return max(self._bad) > _CODES

    @property
    def _real(self) -> slice:
        return slice(self._bad[0], len(self._values) - self._bad[1])

    def as_targets(self) -> Array:
        """Rows for the standard cells, and for their ranks as normal scores."""
        ranks = (np.cumsum(self._held) - self._held / 2) / self._held.sum()
        return np.array([self._standard, scipy.special.ndtri(ranks.clip(1e-9, 1 - 1e-9))])[
            :, self._places
        ]

    def witness(self) -> Array:
        """The real cells, clipped. A large pile at an end may be a code, and is blank too."""
        found, real = np.full(len(self._values) + 1, np.nan), self._real
        found[real] = self._standard[real].clip(-NEAR, NEAR)
        if (count := real.stop - real.start) > 2:
            ends = np.array([real.start, real.stop - 1])
            found[ends[self._held[ends] > max(TAIL, _CODES / count) * self._held.sum()]] = np.nan
        return found[self._places]

    def cut(self, witnesses: Witnesses, at: int | None, is_spoiled: bool) -> bool:
        """Cuts off any tail that is bad. `at` is its place among the witnesses."""
        said, before = np.zeros(len(self._values)), sum(self._bad)
        if at is not None and len(said) > 2:
            said += np.bincount(self._places, self._counts * witnesses.said[at])[: len(said)]
        for side, sign in enumerate((-1, 1)):
            if self._real.stop - self._real.start <= 2 or self._is_settled[side]:
                continue
            own, values, held, capped, sums = (
                each[self._real][::-sign]
                for each in (self._values, self._standard, self._held, self._capped, said)
            )
            cuts = Cuts(sign * values, held, capped, ends_at_zero=not own[0])
            cut, self._steps[side] = cuts.best(sign * sums), cuts.steps[0]
            self._is_settled[side] = cut.evidence + cut.distance <= 0
            if self._is_bad(cut, values[: cut.size], witnesses, at, is_spoiled):
                self._bad[side] += cut.size
                self._odds[side], self._steps[side] = cut.odds, cut.step
        return sum(self._bad) > before

    def found(self) -> tuple[float | Array, ...]:
        """Its part of the `RealRanges`."""
        odds, steps, real = np.array(self._odds), np.array(self._steps), self._real
        if not len(self._values):
            return 0.0, 1.0, np.zeros(2), np.array([np.inf, -np.inf]), odds, steps
        ends = self._values[at := [real.start, real.stop - 1]]
        # As far as one cell could lie and not be cut off, or further if the tail is short.
        reach = np.arcsinh(self._standard[at]) + (_COST + ABSURD - LUMPY) * steps * [-1, 1]
        low, high = self._center + self._scale * np.sinh(reach.clip(-200, 200))
        width = _WIDTHS * np.ptp(ends)
        low, high = min(low, ends[0] - width), max(high, ends[1] + width)
        if self._bad[0]:
            low = max(low, self._values[real.start - 1] / 2 + ends[0] / 2)
        if self._bad[1]:
            high = min(high, self._values[real.stop] / 2 + ends[1] / 2)
        return self._center, self._scale, ends, np.array([low, high]), odds, steps

    def _is_bad(
        self, cut: Cut, tail: Array, witnesses: Witnesses, at: int | None, is_spoiled: bool
    ) -> bool:
        evidence = cut.evidence + cut.distance
        if at is None or evidence <= _COST - 2 * HINT:
            return evidence > _COST
        cells = np.append(self._standard, np.nan)[self._places]
        rows = np.flatnonzero((tail.min() <= cells) & (cells <= tail.max()))
        if (support := witnesses.follow(at, rows, cells[rows])) > _VOUCHED:
            return False
        if np.median(np.abs(cells[rows])) > NEAR:
            evidence += np.clip(-support, 0, HINT) + HINT * (is_spoiled and cut.size > _CODES)
        if cut.distance > _COST and not cut.is_zero:
            return True
        apart = witnesses.set_apart(at, rows)
        if cut.is_zero and apart > HINT:  # As in an interaction, the row says why it has none.
            return False
        return bool(max(evidence - apart, cut.distance) > _COST)


def _median(ordered: Array, held: Array) -> float:
    below = np.cumsum(held)
    return float(ordered[below.searchsorted(below[-1] * (0.5 - 1e-12))])
