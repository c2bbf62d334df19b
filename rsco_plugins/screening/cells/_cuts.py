"""Finds the cut at one end of a column beyond which the values are likeliest to be bad.

Two things speak against them. They lie further out than the column's own tail would go. And their
rows look like any rows, though the rows just inside the cut do not. Evidence is in nats, and
distances are in asinh of robust standard deviations, where even a heavy tail falls off evenly.
"""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.screening.cells._witnesses import NEAR

# A gap gives at most so much, since real columns have gaps too.
LUMPY = 8.0
# But each cell adds the part of the gap beyond so many of the tail's own steps.
ABSURD = 7.0
# What counts against a tail, but cannot convict it.
HINT = 4.0
# A tail's step is at least a Gaussian's. It is measured on at least so many neighbours.
LEAST_STEP, _NEIGHBOURS = 0.15, 20
# Bad values hold at most this share of a column, unless they are a few codes.
TAIL = 0.15
# Rows that share a value are no more than so many draws from the tail.
_A_PILE = 2.0
# A value with so many times the rows of each neighbour, and so many steps from them, is like a
# code. A zero is at most that, and only if it is absurd, since it may well mean "none".
_SPIKE, _APART = 5.0, 2.0
# What the witnesses say of a real tail may be off by about so many standard deviations.
_TURN = 0.2


@attrs.frozen
class Cut:
    """So many distinct values lie beyond it.

    Attributes:
        evidence: Against them, from their gap and their witnesses.
        distance: The further evidence of an absurd one.
        step: In which the real tail's density falls by a factor of e.
        odds: The log odds that a cell right at the cut is real.
        is_zero: Whether they are just the zeros.
    """

    size: int = 0
    evidence: float = 0.0
    distance: float = 0.0
    step: float = LEAST_STEP
    odds: float = -np.inf
    is_zero: bool = False


class Cuts:
    """Of three or more falling standard `values`. Cut number k has k of them beyond it.

    Each has the weight `held`, or `capped` if it is a pile.

    Attributes:
        steps: Of the tail inside each cut.
    """

    def __init__(self, values: Array, held: Array, capped: Array, ends_at_zero: bool) -> None:
        self._values, self._held, self._ends_at_zero = values, held, ends_at_zero
        shares, above = capped.cumsum(), _running(held)
        most = max(shares.searchsorted(TAIL * shares[-1] * (1 + 1e-9), "right"), 1)
        outer = np.arcsinh(values[: min(most, len(values) - 2) + 1])
        are_worth = (values[: len(outer) - 1] > NEAR) | (outer[:-1] - outer[1:] > LEAST_STEP)
        self._cuts = cuts = np.arange(2 + are_worth.nonzero()[0].max(initial=0))
        # The neighbours of a cut weigh `near`, and end at `inner`.
        self._sizes = sizes = above[cuts]
        near = np.minimum(np.maximum(sizes / 2, _NEIGHBOURS), (above[-1] - sizes) / 2)
        inner = np.maximum(above.searchsorted(sizes + near * (1 - 1e-12)), cuts + 1)
        self._inner = inner = np.minimum(inner, len(values) - 1)
        self._near = near = above[inner] - sizes
        self._places = places = np.arcsinh(values[: inner.max() + 1])
        sums, edges = _running(held[: len(places)] * places), places[cuts]
        excess = (sums[inner] - sums[cuts]) / near - places[inner]
        grid = (edges - places[cuts + 1]) * (held[cuts] > 1)
        self.steps = np.maximum(np.maximum(excess, LEAST_STEP), grid)
        self._gaps = gaps = (places[cuts - 1] - edges) / self.steps
        # Were the tail smooth, it would thin out only as it and its neighbours do together.
        draws = _running(np.minimum(held[cuts[:-1]], _A_PILE))
        smooth = excess + np.maximum(draws - 1, 0) * (edges - places[inner]) / near
        # Some gap among many is wide by chance.
        self._surprise = draws * gaps * self.steps / np.maximum(self.steps, smooth)
        self._surprise -= np.log(np.maximum(cuts, 1))
        is_few = sizes <= TAIL * above[-1]
        self._is_far = is_few & (values[cuts - 1] > NEAR)
        self._is_allowed = (cuts > 0) & (self._is_far | (gaps > np.where(is_few, 1, _APART)))

    def best(self, said: Array) -> Cut:
        """`said` has the sum of what the witnesses say, for each value."""
        if not self._is_allowed.any():
            return Cut()
        sizes, surprise, witnessed = self._sizes, self._surprise, self._witnessed(said)
        apart, distances = np.minimum(surprise, LUMPY), sizes * np.maximum(self._gaps - ABSURD, 0)
        usual = self._near[1] / (self._inner[1] - 1)
        is_spike = self._gaps[1] > _APART and self._held[0] > _SPIKE * usual
        if self._ends_at_zero:
            is_spike, distances[1] = distances[1] > 0, 0
        apart[1] = LUMPY + HINT if is_spike else apart[1]
        # A far cut may gain a hint yet. Of gaps that are all plain, the plainest wins.
        promise = HINT * self._is_far + np.log(np.maximum(surprise / LUMPY, 1))
        promise += apart + witnessed + distances
        at = int(np.where(self._is_allowed, promise, -np.inf).argmax())
        # Values that are near, or that go on smoothly, may be where the relation turns.
        if apart[at] < HINT or not (self._is_far[at] or (is_spike and at == 1)):
            witnessed[at] = min(witnessed[at], witnessed[at] / (1 + sizes[at] * _TURN**2))
        # Beyond the cut, real cells go on thinning out, and bad ones are spread evenly.
        places, step = self._places, self.steps[at]
        real = self._near[at] * np.exp((places[self._inner[at]] - places[at]) / step) / step
        odds = np.log(real * (places[0] - places[at - 1]) / sizes[at])
        is_zero = self._ends_at_zero and at == 1
        return Cut(at, apart[at] + witnessed[at], distances[at], step, odds, is_zero)

    def _witnessed(self, said: Array) -> Array:
        """That the rows beyond each cut are like any, and not like real ones at its edge."""
        cuts, near, held = self._cuts, self._near, self._held
        values = np.minimum(np.maximum(self._values, -NEAR), NEAR)
        terms = (held, held * values, held * values * values, said, said * values)
        total, *sums = (each.sum() - _running(each[cuts[:-1]]) for each in terms)
        mean, square, usual, product = sums / total
        slopes = (product - mean * usual) / np.maximum(square - mean**2, 1e-9)
        sayings = _running(said[: len(self._places)])
        # By the line through the values inside the cut, unless its neighbours say less.
        real = (sayings[self._inner] - sayings[cuts]) / near + 2 / np.sqrt(near)
        real = np.maximum(np.minimum(usual + slopes * (values[cuts] - mean), real), 0)
        return np.asarray(real * (self._sizes * real / 2 - np.abs(sayings[cuts])))


def _running(values: Array) -> Array:
    """The sum of none, of the first, and so on."""
    sums = np.zeros(len(values) + 1)
    values.cumsum(out=sums[1:])
    return sums
