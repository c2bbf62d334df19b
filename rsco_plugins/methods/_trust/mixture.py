"""Fits the law of real values and the law of bad ones to a column of numbers.

The real law is Johnson's SU, which runs from the Gaussian to the lognormal. The bad law is a floor
that is flat in asinh of the value, and up to two batches of errors that are Gaussian in it.

A row of `laws` holds the real law's median, log spread, tail and skew; the floor's log share; and
each batch's log share, place and log width.
"""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

# The edges of the bins, in asinh of robust standard deviations. A value beyond them is bad.
GRID = np.linspace(-7, 7, 113)
_BIN = GRID[1] - GRID[0]
# The prior's standard deviation for the tail of residuals, which is 0 for a Gaussian.
_TAIL = 0.3
# Without skew the tail is at most about that of Student's t with 4 degrees of freedom.
_SYMMETRIC_TAIL, _TAIL_PER_SKEW = 0.6, 0.4
# In nats. It keeps a batch from being fitted only to mend the shape of the real law, which is
# the likelier the less Gaussian that law is.
_COST_OF_A_BAD_ROW, _COST_PER_TAIL = 0.15, 0.2
_ABSENT, _NEAREST = -20, 1.6
_BOUNDS = np.array(
    [[-30, -3, 0.02, -3, _ABSENT, *[_ABSENT, -7, -2.5] * 2], [30, 3, 1.8, 3, 0, *[0, 7, 0] * 2]]
)
_STEPS = 20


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
        laws, scores = _fitted(starts, first, last + 1, held[None], most, _TAIL)
        scores -= np.sum(laws[:, 5::3] > _ABSENT, axis=1) * np.log(max(held.sum(), 1))
        scores -= (
            (_COST_OF_A_BAD_ROW + _COST_PER_TAIL * laws[:, 2])
            * held.sum()
            * _shares(laws).sum(axis=1)
        )
        real, bad, _ = _distributions(laws[[scores.argmax()]])
        return Mixture(real[0, 1:-1], bad[0, 1:-1])

    def wary(self, share: float) -> "Mixture":
        """With this much more of the floor, away from the centre."""
        floor = (GRID - GRID.clip(-_NEAREST, _NEAREST) - GRID[0] - _NEAREST) / np.ptp(GRID)
        return Mixture(self.real, self.bad + share * floor)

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
    real, bad, _ = _distributions(_fitted(starts, bins, bins + 1, histograms, 0.5, None)[0])
    is_usual = np.diff(odds * real - bad)[:, 1:-1] > 0
    return np.sinh(GRID[is_usual.argmax(1)]), np.sinh(GRID[::-1][is_usual[:, ::-1].argmax(1)])


def _widened(low: Array, high: Array) -> Array:
    """The ends of each interval on the `GRID`'s scale, at least a bin apart."""
    ends = np.arcsinh([low, high])
    return np.asarray(ends + [[-0.5], [0.5]] * (_BIN - (ends[1] - ends[0])).clip(0))


def _starts(places: Array, counts: Array) -> Array:
    """A Gaussian with no batch, or with one or two among the far values; and two lognormals."""
    none, sides = [_ABSENT, _NEAREST, -1], []
    for sign in (-1, 1):
        if (weight := counts[far := sign * places > _NEAREST].sum()) > 2:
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


def _shares(laws: Array) -> Array:
    return np.asarray(np.exp(laws[:, [4, *range(5, laws.shape[1], 3)]]))


def _distributions(laws: Array) -> tuple[Array, Array, Array]:
    """The real and the bad weight below −∞, each edge and ∞, and the derivatives of their sum."""
    center, log_spread, tail, skew = laws.T[:4, :, None]
    t = (np.sinh(GRID) - center) / np.exp(log_spread)
    inner = np.sinh(skew) + tail * np.cosh(skew) * t
    z = (np.arcsinh(inner) - skew) / tail
    shares, widths = _shares(laws)[..., None], np.exp(laws[:, 7::3, None])
    batches = (GRID - laws[:, 6::3, None]) / widths
    below = np.empty((len(laws), 1 + shares.shape[1], len(GRID) + 2))
    below[..., 0], below[..., -1], below[:, 1, 1:-1] = 0, 1, np.linspace(0, 1, len(GRID))
    below[:, 0, 1:-1], below[:, 2:, 1:-1] = scipy.special.ndtr(z), scipy.special.ndtr(batches)

    real_share, slopes = 1 - shares.sum(axis=1), np.zeros((*laws.shape, len(GRID) + 2))
    flattening, density = 1 / np.hypot(1, inner), real_share * _bell(z)
    rate = np.cosh(skew) * flattening
    slopes[:, 0, 1:-1] = -density * rate / np.exp(log_spread)
    slopes[:, 1, 1:-1] = -density * rate * t
    slopes[:, 2, 1:-1] = density * (rate * t - z) / tail
    slopes[:, 3, 1:-1] = density * ((rate - 1) / tail + np.sinh(skew) * t * flattening)
    slopes[:, [4, *range(5, laws.shape[1], 3)]] = shares * (below[:, 1:] - below[:, :1])
    density = shares[:, 1:] * _bell(batches)
    slopes[:, 6::3, 1:-1], slopes[:, 7::3, 1:-1] = -density / widths, -density * batches
    return real_share * below[:, 0], np.sum(shares * below[:, 1:], axis=1), slopes


def _bell(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _fitted(
    laws: Array, low: Indices, high: Indices, counts: Array, most: float, tail: float | None
) -> tuple[Array, Array]:
    """The posterior's mode from each start, by damped scoring, and its log density.

    A priori one row is bad. Without a `tail`, the real law may have any.
    """
    size = laws.shape[1]
    lower, upper = np.repeat(_BOUNDS[:, None, :size], len(laws), axis=1)
    upper[:, 5::3][laws[:, 5::3] == _ABSENT] = _ABSENT
    lower[:, 6::3][laws[:, 6::3] > 0], upper[:, 6::3][laws[:, 6::3] < 0] = _NEAREST, -_NEAREST
    mode = np.array([0, 0, 0, 0, 0, 0, 0, -1, 0, 0, -1])[:size]
    precision = np.array([0, 0, (tail or 1) ** -2, 0.25, 0, 0, 0, 1, 0, 0, 1])[:size]
    is_share, diagonal = np.isin(np.arange(size), [4, 5, 8]), np.eye(size, dtype=bool)

    def assessed(laws: Array) -> list[Array]:
        excess = np.log(_shares(laws).sum(axis=1) / (most + 1e-6)).clip(0)
        laws, highest = (laws - excess[:, None] * is_share).clip(lower, upper), upper.copy()
        if tail:
            highest[:, 2] = _SYMMETRIC_TAIL + _TAIL_PER_SKEW * np.abs(laws[:, 3])
        real, bad, slopes = _distributions(laws := np.minimum(laws, highest))
        below = real + bad
        masses = (below[:, high] - below[:, low]).clip(1e-15)
        slopes = (slopes[..., high] - slopes[..., low]) / masses[:, None]
        score = np.sum(counts * np.log(masses), axis=1) - (laws - mode) ** 2 @ precision / 2
        gradient = np.sum(slopes * counts[:, None], axis=2) - precision * (laws - mode)
        gradient[:, 4] += 1
        free = np.where(gradient > 0, laws < highest, laws > lower)
        information = slopes * counts[:, None] @ slopes.swapaxes(1, 2) + np.diag(precision + 1)
        information *= free[:, None] & free[..., None] | diagonal
        return [laws, score + laws[:, 4], gradient * free, information]

    state, damping = assessed(laws), np.full((len(laws), 1, 1), 0.03)
    for _ in range(_STEPS):
        laws, scores, gradient, information = state
        step = np.linalg.solve(information * (1 + damping * diagonal), gradient[..., None])[..., 0]
        if np.max(np.sum(step * gradient, axis=1)) < 0.1:
            break
        tried = assessed(laws + step / np.abs(step).max(axis=1, keepdims=True).clip(1))
        better = tried[1] > scores
        for kept, new in zip(state, tried, strict=True):
            kept[better] = new[better]
        damping *= np.where(better, 0.3, 10)[:, None, None]
    return state[0], state[1]
