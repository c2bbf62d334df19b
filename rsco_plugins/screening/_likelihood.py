"""The likelihood of binned values under a mixture, and the search for its mode.

The inlier density is Johnson's SU, which runs from the Gaussian to the lognormal. The outliers have
a diffuse component that is flat in asinh of the value, and up to two shifted ones that are Gaussian
in it.

A row of `models` holds the inliers' median, log spread, tail and skew; the diffuse component's log
share; and each shifted one's log share, place and log width. Many are searched at once, since
numpy's calls are the cost.
"""

from collections.abc import Callable

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

# The edges of the bins, in asinh of robust standard deviations. A value beyond them is bad.
GRID = np.linspace(-7, 7, 113)
# The log share of a shifted component that is absent, and its least distance from the centre.
ABSENT, NEAREST = -20, 1.6
IS_SHARE = np.isin(np.arange(11), [4, 5, 8])
_BOUNDS = np.array(
    [[-30, -3, 0.02, -3, ABSENT, *[ABSENT, -7, -2.5] * 2], [30, 3, 1.8, 3, 0, *[0, 7, 0] * 2]]
)
# The prior's standard deviation for the tail of residuals, which is 0 for a Gaussian.
_TAIL_PRIOR = 0.3
# A search ends when a step promises fewer nats than both of these: in all, and for each row.
_SETTLED, _SETTLED_A_ROW = 0.1, 5e-4
# It takes at most so many steps, and is given up if a few like the next would not make it win.
_STEPS, _HOPE = 20, 3
_BELL = 1 / np.sqrt(2 * np.pi)


class Edges:
    """Some points of the `GRID`."""

    def __init__(self, places: Array) -> None:
        self._places, self._values = places, np.sinh(places)
        self._diffuse = (places - GRID[0]) / (GRID[-1] - GRID[0])

    def below(self, models: Array) -> tuple[Array, Array, Array]:
        """The inliers' weight below each, all the weight, and the derivatives of that."""
        exps, slopes = np.exp(models)[..., None], np.empty((*models.shape, len(self._places)))
        center, _, tail, skew = models.T[:4, :, None]
        sinh, cosh, t = np.sinh(skew), np.cosh(skew), (self._values - center) / exps[:, 1]
        inner = sinh + tail * cosh * t
        z, flattening = (np.arcsinh(inner) - skew) / tail, (1 + inner * inner) ** -0.5
        shares, inliers = exps[:, 5::3], scipy.special.ndtr(z)
        inlier_share = 1 - exps[:, 4] - np.add.reduce(shares, axis=1)
        density, rate = _BELL * inlier_share * np.exp(-0.5 * z * z), cosh * flattening
        falling = -density * rate
        slopes[:, 0], slopes[:, 1] = falling / exps[:, 1], falling * t
        slopes[:, 2] = (slopes[:, 1] + density * z) / -tail
        slopes[:, 3] = density * ((rate - 1) / tail + sinh * t * flattening)
        slopes[:, 4] = exps[:, 4] * (self._diffuse - inliers)
        whole = inliers + slopes[:, 4]
        if shares.size:
            shifted = (self._places - models[:, 6::3, None]) / exps[:, 7::3]
            slopes[:, 5::3] = moved = shares * (scipy.special.ndtr(shifted) - inliers[:, None])
            falling = -_BELL * shares * np.exp(-0.5 * shifted * shifted)
            slopes[:, 6::3], slopes[:, 7::3] = falling / exps[:, 7::3], falling * shifted
            whole += np.add.reduce(moved, axis=1)
        return inlier_share * inliers, whole, slopes


class Posterior:
    """Of counts in cells that run from edge `low` to edge `high`; 0 is −∞, and then the `GRID`.

    At `most` this share is bad, and a priori one row is. `tails` are the heaviest tail without
    skew, and its rise with the skew. Without them the inliers may have any.
    """

    def __init__(
        self,
        low: Indices,
        high: Indices,
        counts: Array,
        most: float,
        tails: tuple[float, float] | None,
    ) -> None:
        self._counts, self._most, self._tails = counts, most + 1e-6, tails
        cells, signs = np.arange(len(low)), np.zeros((len(GRID) + 2, len(low)))
        signs[high, cells], signs[low, cells] = 1, -1
        is_used = signs[1:-1].any(axis=1)
        self._edges, self._signs, self._top = Edges(GRID[is_used]), signs[1:-1][is_used], signs[-1]
        self._mode = np.array([0, 0, 0, 0, 0, 0, 0, -1, 0, 0, -1.0])
        prior = _TAIL_PRIOR if tails else 1
        self._precision = np.array([0, 0, prior**-2, 0.25, 0, 0, 0, 1, 0, 0, 1])

    def modes(
        self, models: Array, penalties: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """From each start, by damped scoring, and their log densities.

        With `penalties` the starts compete: those are taken off, and only the winner is finished.
        """
        lower, upper = np.repeat(_BOUNDS[:, None, : models.shape[1]], len(models), axis=1)
        upper[:, 5::3][models[:, 5::3] == ABSENT] = ABSENT
        lower[:, 6::3][models[:, 6::3] > 0], upper[:, 6::3][models[:, 6::3] < 0] = NEAREST, -NEAREST
        live, damping = np.arange(len(models)), np.full(len(models), 0.03)
        models, scores, gradient, information = state = self._assessed(models, lower, upper, live)
        diagonal = np.eye(models.shape[1])
        settled = np.minimum(_SETTLED, _SETTLED_A_ROW * self._counts.sum(axis=1))
        for _ in range(_STEPS):
            damped = information * (1 + damping[:, None, None] * diagonal)
            step = np.linalg.solve(damped, gradient[..., None])[..., 0]
            gains = np.einsum("ij,ij->i", step, gradient)
            is_live = gains >= settled
            if penalties:
                penalized = scores - penalties(models)
                is_live &= penalized + _HOPE * gains >= penalized.max()
            if not len(live := is_live.nonzero()[0]):
                break
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
            tried = self._assessed((models + step)[live], lower[live], upper[live], live)
            is_better = tried[1] > scores[live]
            for kept, new in zip(state, tried, strict=True):
                kept[live[is_better]] = new[is_better]
            damping[live] *= np.where(is_better, 0.3, 10)
        return models, scores - penalties(models) if penalties else scores

    def _assessed(self, models: Array, lower: Array, upper: Array, which: Indices) -> list[Array]:
        """The nearest models that are allowed; their scores, gradients and information."""
        size, counts = models.shape[1], self._counts[which % len(self._counts)]
        is_share, precision = IS_SHARE[:size], self._precision[:size]
        excess = np.log(np.maximum(np.exp(models) @ is_share / self._most, 1))
        models = np.maximum(models - excess[:, None] * is_share, lower)
        if self._tails:
            skews = np.minimum(np.abs(models[:, 3]), _BOUNDS[1, 3])
            upper[:, 2] = self._tails[0] + self._tails[1] * skews
        _, below, slopes = self._edges.below(models := np.minimum(models, upper))
        masses = np.maximum(below @ self._signs + self._top, 1e-15)
        slopes = slopes @ self._signs / masses[:, None]
        weighted, offsets = slopes * counts[:, None], models - self._mode[:size]
        score = np.einsum("ij,ij->i", counts, np.log(masses)) - offsets**2 @ precision / 2
        gradient = np.add.reduce(weighted, axis=2) - precision * offsets
        gradient[:, 4] += 1
        is_free = np.where(gradient > 0, models < upper, models > lower)
        information = weighted @ slopes.swapaxes(1, 2) * (is_free[:, None] & is_free[..., None])
        information.reshape(len(models), -1)[:, :: size + 1] += precision + 1
        return [models, score + models[:, 4], gradient * is_free, information]
