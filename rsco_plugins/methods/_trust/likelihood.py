"""The likelihood of binned values under a real law and a bad one, and the search for its mode.

The real law is Johnson's SU, which runs from the Gaussian to the lognormal. The bad law is a floor
that is flat in asinh of the value, and up to two batches of errors that are Gaussian in it.

A row of `laws` holds the real law's median, log spread, tail and skew; the floor's log share; and
each batch's log share, place and log width. Many are searched at once, since numpy's calls are
the cost.
"""

from collections.abc import Callable

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

# The edges of the bins, in asinh of robust standard deviations. A value beyond them is bad.
GRID = np.linspace(-7, 7, 113)
# The log share of a batch that a law lacks, and the least distance of one from the centre.
ABSENT, NEAREST = -20, 1.6
IS_SHARE = np.isin(np.arange(11), [4, 5, 8])
_BOUNDS = np.array(
    [[-30, -3, 0.02, -3, ABSENT, *[ABSENT, -7, -2.5] * 2], [30, 3, 1.8, 3, 0, *[0, 7, 0] * 2]]
)
# Without skew the tail is at most about that of Student's t with 4 degrees of freedom.
_SYMMETRIC_TAIL, _TAIL_PER_SKEW = 0.6, 0.4
# A search ends when a step promises fewer nats than both of these: in all, and for each row.
_SETTLED, _SETTLED_A_ROW = 0.1, 5e-4
# It takes at most so many steps, and is given up if a few like the next would not make it win.
_STEPS, _HOPE = 20, 3
_BELL = 1 / np.sqrt(2 * np.pi)


class Edges:
    """Some points of the `GRID`."""

    def __init__(self, places: Array) -> None:
        self._places, self._values = places, np.sinh(places)
        self._floor = (places - GRID[0]) / (GRID[-1] - GRID[0])

    def below(self, laws: Array) -> tuple[Array, Array, Array]:
        """The real weight below each, all the weight, and the derivatives of that."""
        exps, slopes = np.exp(laws)[..., None], np.empty((*laws.shape, len(self._places)))
        center, _, tail, skew = laws.T[:4, :, None]
        sinh, cosh, t = np.sinh(skew), np.cosh(skew), (self._values - center) / exps[:, 1]
        inner = sinh + tail * cosh * t
        z, flattening = (np.arcsinh(inner) - skew) / tail, (1 + inner * inner) ** -0.5
        shares, real = exps[:, 5::3], scipy.special.ndtr(z)
        real_share = 1 - exps[:, 4] - np.add.reduce(shares, axis=1)
        density, rate = _BELL * real_share * np.exp(-0.5 * z * z), cosh * flattening
        falling = -density * rate
        slopes[:, 0], slopes[:, 1] = falling / exps[:, 1], falling * t
        slopes[:, 2] = (slopes[:, 1] + density * z) / -tail
        slopes[:, 3] = density * ((rate - 1) / tail + sinh * t * flattening)
        slopes[:, 4] = exps[:, 4] * (self._floor - real)
        whole = real + slopes[:, 4]
        if shares.size:
            batches = (self._places - laws[:, 6::3, None]) / exps[:, 7::3]
            slopes[:, 5::3] = moved = shares * (scipy.special.ndtr(batches) - real[:, None])
            falling = -_BELL * shares * np.exp(-0.5 * batches * batches)
            slopes[:, 6::3], slopes[:, 7::3] = falling / exps[:, 7::3], falling * batches
            whole += np.add.reduce(moved, axis=1)
        return real_share * real, whole, slopes


class Posterior:
    """Of counts in cells that run from edge `low` to edge `high`; 0 is −∞, and then the `GRID`.

    At `most` this share is bad, and a priori one row is. Without a `tail`, which is the standard
    deviation of its prior, the real law may have any.
    """

    def __init__(
        self, low: Indices, high: Indices, counts: Array, most: float, tail: float | None
    ) -> None:
        self._counts, self._most, self._tail = counts, most + 1e-6, tail
        cells, signs = np.arange(len(low)), np.zeros((len(GRID) + 2, len(low)))
        signs[high, cells], signs[low, cells] = 1, -1
        is_used = signs[1:-1].any(axis=1)
        self._edges, self._signs, self._top = Edges(GRID[is_used]), signs[1:-1][is_used], signs[-1]
        self._mode = np.array([0, 0, 0, 0, 0, 0, 0, -1, 0, 0, -1.0])
        self._precision = np.array([0, 0, (tail or 1) ** -2, 0.25, 0, 0, 0, 1, 0, 0, 1])

    def modes(
        self, laws: Array, prices: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """From each start, by damped scoring, and their log densities.

        With `prices` the starts compete: those are taken off, and only the winner is finished.
        """
        lower, upper = np.repeat(_BOUNDS[:, None, : laws.shape[1]], len(laws), axis=1)
        upper[:, 5::3][laws[:, 5::3] == ABSENT] = ABSENT
        lower[:, 6::3][laws[:, 6::3] > 0], upper[:, 6::3][laws[:, 6::3] < 0] = NEAREST, -NEAREST
        live, damping = np.arange(len(laws)), np.full(len(laws), 0.03)
        laws, scores, gradient, information = state = self._assessed(laws, lower, upper, live)
        diagonal = np.eye(laws.shape[1])
        settled = np.minimum(_SETTLED, _SETTLED_A_ROW * self._counts.sum(axis=1))
        for _ in range(_STEPS):
            damped = information * (1 + damping[:, None, None] * diagonal)
            step = np.linalg.solve(damped, gradient[..., None])[..., 0]
            gains = np.einsum("ij,ij->i", step, gradient)
            is_live = gains >= settled
            if prices:
                merits = scores - prices(laws)
                is_live &= merits + _HOPE * gains >= merits.max()
            if not len(live := is_live.nonzero()[0]):
                break
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
            tried = self._assessed((laws + step)[live], lower[live], upper[live], live)
            is_better = tried[1] > scores[live]
            for kept, new in zip(state, tried, strict=True):
                kept[live[is_better]] = new[is_better]
            damping[live] *= np.where(is_better, 0.3, 10)
        return laws, scores - prices(laws) if prices else scores

    def _assessed(self, laws: Array, lower: Array, upper: Array, which: Indices) -> list[Array]:
        """The nearest laws that are allowed; their scores, gradients and information."""
        size, counts = laws.shape[1], self._counts[which % len(self._counts)]
        is_share, precision = IS_SHARE[:size], self._precision[:size]
        excess = np.log(np.maximum(np.exp(laws) @ is_share / self._most, 1))
        laws = np.maximum(laws - excess[:, None] * is_share, lower)
        if self._tail:
            skews = np.minimum(np.abs(laws[:, 3]), _BOUNDS[1, 3])
            upper[:, 2] = _SYMMETRIC_TAIL + _TAIL_PER_SKEW * skews
        _, below, slopes = self._edges.below(laws := np.minimum(laws, upper))
        masses = np.maximum(below @ self._signs + self._top, 1e-15)
        slopes = slopes @ self._signs / masses[:, None]
        weighted, offsets = slopes * counts[:, None], laws - self._mode[:size]
        score = np.einsum("ij,ij->i", counts, np.log(masses)) - offsets**2 @ precision / 2
        gradient = np.add.reduce(weighted, axis=2) - precision * offsets
        gradient[:, 4] += 1
        is_free = np.where(gradient > 0, laws < upper, laws > lower)
        information = weighted @ slopes.swapaxes(1, 2) * (is_free[:, None] & is_free[..., None])
        information.reshape(len(laws), -1)[:, :: size + 1] += precision + 1
        return [laws, score + laws[:, 4], gradient * is_free, information]
