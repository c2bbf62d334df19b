"""Fits a mixture of inliers and outliers to a column of numbers."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.screening._likelihood import ABSENT, GRID, IS_SHARE, NEAREST, Edges, Posterior
from rsco_plugins.screening._tables import FEW_ROWS

_BIN, _EDGES = GRID[1] - GRID[0], Edges(GRID)
# In nats. It keeps a shifted component from being fitted only to mend the shape of the inliers'
# density, which is the likelier the less Gaussian that is.
_COST_OF_A_BAD_ROW, _COST_PER_TAIL = 0.15, 0.2
# Beyond this share the cost rises, so that many rows are bad only if they stand well apart.
# Few rows have paid for that with the parameters.
_MANY, _COST_PER_SHARE = 0.1, 2.0
_CLEAR = 2.3  # Five standard deviations.
_OUTER_DIFFUSE = (GRID - GRID.clip(-NEAREST, NEAREST) - GRID[0] - NEAREST) / np.ptp(GRID)


@attrs.frozen
class MixtureForm:
    """`tails` are as in `Posterior`, and outliers may come in `shifted` components or not."""

    tails: tuple[float, float]
    shifted: bool


@attrs.frozen(eq=False)
class Mixture:
    """The weight of real values and of bad ones below each point of the `GRID`."""

    real: Array
    bad: Array

    @staticmethod
    def of(low: Array, high: Array, counts: Array, form: MixtureForm) -> "Mixture":
        """Each value lies in an interval. Under half of them are bad, whatever ε is."""
        places = _widened(low, high) + np.array([[0.5], [-0.5]]) * _BIN
        ends, size = np.searchsorted(GRID, np.sort(places, axis=0)), len(GRID) + 1
        inside = (ends[1] > 0) & (ends[0] < len(GRID))
        cells, which = np.unique([size, 1] @ ends[:, inside], return_inverse=True)
        (first, last), held = (
            np.divmod(cells, size),
            np.bincount(which, counts[inside]).astype(float),
        )
        most = max(0.5 - counts @ ~inside / counts.sum(), 0.0)
        places = GRID[np.where(first > 0, first, last).clip(max=len(GRID) - 1)]
        starts, total = _starts(places if form.shifted else 0 * places, held), held.sum()

        def penalties(models: Array) -> Array:
            shifted = np.add.reduce(models[:, 5::3] > ABSENT, axis=1) * np.log(max(total, 1))
            shares = np.exp(models) @ IS_SHARE
            a_row = _COST_OF_A_BAD_ROW + _COST_PER_TAIL * models[:, 2]
            a_row += _COST_PER_SHARE * (shares - _MANY).clip(0) * total / (total + FEW_ROWS)
            return np.asarray(shifted + a_row * total * shares)

        models, scores = Posterior(first, last + 1, held[None], most, form.tails).modes(
            starts, penalties
        )
        (real,), (whole,), _ = _EDGES.below(models[[scores.argmax()]])
        return Mixture(real, whole - real)

    def wary(self, share: float) -> "Mixture":
        """With this much more of the diffuse component, away from the centre."""
        return Mixture(self.real, self.bad + share * _OUTER_DIFFUSE)

    def chance(self, low: Array, high: Array) -> Array:
        """That a value in each interval is real."""
        ends = _widened(low, high)
        real, bad = (
            np.subtract(*np.interp(ends, GRID, mass)[::-1]) for mass in (self.real, self.bad)
        )
        return np.asarray(real / (real + bad + 1e-300))


def usual_ranges(histograms: Array, odds: float) -> tuple[Array, Array]:
    """For each row of counts in the bins, the values beyond which outliers win at these odds."""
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
    """A Gaussian with up to two shifted components among the far values; and two lognormals."""
    none = [ABSENT, NEAREST, -1]
    shifted, sides = [none + none], []
    for sign in (-1, 1):
        if (weight := counts[far := sign * places > NEAREST].sum()) > 2:
            mean, share = counts[far] @ places[far] / weight, weight / counts.sum()
            spread = np.sqrt(counts[far] @ (places[far] - mean) ** 2 / weight)
            middle, near, outer = (
                [np.log(share / (1 + k * k)), mean + k * spread, -1] for k in (0, -sign, sign)
            )
            alone = [middle, outer]
            # A batch well clear of the inliers is known already, and the search need not find it.
            if (weight := counts[clear := sign * places > _CLEAR].sum()) > 2:
                mean = counts[clear] @ places[clear] / weight - _BIN / 2
                variance = counts[clear] @ (places[clear] - _BIN / 2 - mean) ** 2 / weight
                width = np.sqrt(variance + _BIN**2 / 4)
                if abs(mean) - 3 * width > _CLEAR:
                    alone = [[np.log(weight / counts.sum()), mean, np.log(width)]]
            shifted += [*(each + none for each in alone), near + alone[-1]]
            sides.append(alone[0])
    shifted += [sides[0] + sides[1]] if len(sides) == 2 else []
    skewed = [[0, 0, 0.7, skew, -5, *none, *none] for skew in (-2.5, 2.5)]
    return np.array([[0, 0, 0.15, 0, -5, *pair] for pair in shifted] + skewed)
