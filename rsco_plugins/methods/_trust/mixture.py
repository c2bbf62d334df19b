"""Fits the law of real values and the law of bad ones to a column of numbers."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.methods._trust.likelihood import ABSENT, GRID, IS_SHARE, NEAREST, Edges, Posterior

_BIN, _EDGES = GRID[1] - GRID[0], Edges(GRID)
# The prior's standard deviation for the tail of residuals, which is 0 for a Gaussian.
_TAIL = 0.3
# In nats. It keeps a batch from being fitted only to mend the shape of the real law, which is
# the likelier the less Gaussian that law is.
_COST_OF_A_BAD_ROW, _COST_PER_TAIL = 0.15, 0.2
_OUTER_FLOOR = (GRID - GRID.clip(-NEAREST, NEAREST) - GRID[0] - NEAREST) / np.ptp(GRID)


@attrs.frozen(eq=False)
class Mixture:
    """The weight of real values and of bad ones below each point of the `GRID`."""

    real: Array
    bad: Array

    @staticmethod
    def of(low: Array, high: Array, counts: Array, most: float) -> "Mixture":
        """Each value lies in an interval. At `most` this share of them is bad."""
        places = _widened(low, high) + np.array([[0.5], [-0.5]]) * _BIN
        ends, size = np.searchsorted(GRID, np.sort(places, axis=0)), len(GRID) + 1
        inside = (ends[1] > 0) & (ends[0] < len(GRID))
        cells, which = np.unique([size, 1] @ ends[:, inside], return_inverse=True)
        (first, last), held = (
            np.divmod(cells, size),
            np.bincount(which, counts[inside]).astype(float),
        )
        most = max(most - counts @ ~inside / counts.sum(), 0.0)
        starts = _starts(GRID[np.where(first > 0, first, last).clip(max=len(GRID) - 1)], held)
        total = held.sum()

        def prices(laws: Array) -> Array:
            batches = np.add.reduce(laws[:, 5::3] > ABSENT, axis=1) * np.log(max(total, 1))
            a_row = _COST_OF_A_BAD_ROW + _COST_PER_TAIL * laws[:, 2]
            return np.asarray(batches + a_row * total * (np.exp(laws) @ IS_SHARE))

        laws, scores = Posterior(first, last + 1, held[None], most, _TAIL).modes(starts, prices)
        (real,), (whole,), _ = _EDGES.below(laws[[scores.argmax()]])
        return Mixture(real, whole - real)

    def wary(self, share: float) -> "Mixture":
        """With this much more of the floor, away from the centre."""
        return Mixture(self.real, self.bad + share * _OUTER_FLOOR)

    def chance(self, low: Array, high: Array) -> Array:
        """That a value in each interval is real."""
        ends = _widened(low, high)
        real, bad = (
            np.subtract(*np.interp(ends, GRID, law)[::-1]) for law in (self.real, self.bad)
        )
        return np.asarray(real / (real + bad + 1e-300))


def usual_ranges(histograms: Array, odds: float) -> tuple[Array, Array]:
    """For each row of counts in the bins, the values beyond which the floor wins at these odds."""
    starts, bins = np.tile([0, 0, 0.3, 0, -3], (len(histograms), 1)), np.arange(1, len(GRID))
    starts[:, 3] = 2.5 * np.sign(histograms @ (GRID[1:] + GRID[:-1]))
    real, whole, _ = _EDGES.below(Posterior(bins, bins + 1, histograms, 0.5, None).modes(starts)[0])
    is_usual = np.diff((odds + 1) * real - whole) > 0
    return np.sinh(GRID[is_usual.argmax(1)]), np.sinh(GRID[::-1][is_usual[:, ::-1].argmax(1)])


def _widened(low: Array, high: Array) -> Array:
    """The ends of each interval on the `GRID`'s scale, at least a bin apart."""
    ends = np.arcsinh([low, high])
    return np.asarray(ends + [[-0.5], [0.5]] * (_BIN - (ends[1] - ends[0])).clip(0))


def _starts(places: Array, counts: Array) -> Array:
    """A Gaussian with no batch, or with one or two among the far values; and two lognormals."""
    none, sides = [ABSENT, NEAREST, -1], []
    for sign in (-1, 1):
        if (weight := counts[far := sign * places > NEAREST].sum()) > 2:
            mean, share = counts[far] @ places[far] / weight, weight / counts.sum()
            spread = np.sqrt(counts[far] @ (places[far] - mean) ** 2 / weight)
            sides.append(
                [[np.log(share / (1 + k * k)), mean + k * spread, -1] for k in (0, -sign, sign)]
            )
    batches = [none + none]
    for middle, near, outer in sides:
        batches += [middle + none, outer + none, near + outer]
    batches += [sides[0][0] + sides[1][0]] if len(sides) == 2 else []
    skewed = [[0, 0, 0.7, skew, -5, *none, *none] for skew in (-2.5, 2.5)]
    return np.array([[0, 0, 0.15, 0, -5, *pair] for pair in batches] + skewed)
