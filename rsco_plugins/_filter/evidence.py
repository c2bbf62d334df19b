"""The rounds of the filter that cuts only a separate group or an excessive tail."""

import math

import attrs
import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._bumps import bump_start
from rsco_plugins._filter.columns import StoredRows
from rsco_plugins._filter.pruning import WILD, pruned, sketched_offsets
from rsco_plugins._filter.spread import Spread
from rsco_plugins._statistics import Indices, Mask, as_counts, at_levels, largest, quantile

_DIRECTIONS = 4
_MOST_ROUNDS = 50
_SLACK = 1.3
# A clean direction may have this many times the variance that it has without its ε tail.
_HEAVIEST_TAIL = 16.0
_TRIMMING = 1.25  # What trimming a tenth or so takes from a Gaussian's standard deviation.
_NEAREST = 2.5  # No group within this many standard deviations is cut.
_MOST_SKEW = 2.0
# So many rows show any direction whose variance stands out by a tenth.
_ROWS_PER_DIMENSION = 150
_FEWEST_SAMPLED = 10_000


@attrs.frozen(eq=False)
class Sifted:
    """Each row's share of the weight before and after the cuts. Wild rows have none in either.

    Attributes:
        spread: Of the kept rows, or of a sample of them.
        usual: The trimmed standard deviation along a random direction.
    """

    uncut: Array
    mass: Array
    spread: Spread
    usual: float


def sifted(
    gradients: Gradients,
    epsilon: float,
    rng: np.random.Generator,
    harmless: float = 0.0,
    *,
    sided: bool = False,
    narrowest: float = 0.0,
) -> Sifted:
    """A direction whose standard deviation is at most `harmless` is left alone.

    If `sided`, a group on the longer side of a skewed direction must lie farther out to be cut.
    No bulk counts as having a smaller standard deviation than `narrowest`.
    """
    size = float(as_counts(gradients.sample_weight).sum())
    sketch = sketched_offsets(gradients, rng)
    uncut, unit = pruned(sketch, gradients.sample_weight, epsilon, WILD)
    sample, drawn, inflation = _sample(gradients, sketch, uncut, unit, rng)
    mass = uncut.copy()
    # The bulk of a sparse or skewed direction is narrow, and would make its tail look wild.
    usual = _usual_variance(sketch[drawn], mass[drawn] * inflation, unit, epsilon)
    usual = max(usual, (harmless / unit) ** 2 / _HEAVIEST_TAIL, min(narrowest / unit, 1) ** 2)
    spread = Spread(sample, mass[drawn] * inflation, unit, rng)
    for _ in range(_MOST_ROUNDS if epsilon else 0):
        deviations, directions = spread.widest(_DIRECTIONS)
        directions, left = directions[:, deviations > harmless], mass.sum()
        for direction, offsets in zip(directions.T, spread.offsets(directions).T, strict=True):
            # A cut may take as many good rows as bad ones, so up to 2ε can go.
            budget = min(epsilon, 2 * epsilon - (1 - mass.sum())) * size
            if budget <= 0:
                break
            cut = _outliers(offsets, mass[drawn] * inflation * size, budget, usual, sided)
            if sample is not gradients and cut.any():  # The sample points, and all rows decide.
                with np.errstate(over="ignore", invalid="ignore"):
                    offsets = (gradients.project(direction) - spread.mean @ direction) / unit
                cut = _outliers(np.where(mass > 0, offsets, 0), mass * size, budget, usual, sided)
            if cut.any():
                mass[cut] = 0
                break
        if mass.sum() == left:
            break
        spread.reduce_to(mass[drawn] * inflation)
    return Sifted(uncut, mass, spread, unit * math.sqrt(usual))


def _sample(
    gradients: Gradients, sketch: Array, mass: Array, unit: float, rng: np.random.Generator
) -> tuple[Gradients, Indices | slice, Array | float]:
    """Some rows, their numbers, and one over their chances. Far rows are drawn for sure."""
    wanted = max(_ROWS_PER_DIMENSION * gradients.shape[1], _FEWEST_SAMPLED)
    if len(mass) < 3 * wanted or not isinstance(gradients, StoredRows) or not gradients.is_local:
        return gradients, slice(None), 1.0
    sizes = mass * np.sum((np.minimum(sketch.T, unit) / unit) ** 2, axis=0)
    chances = np.minimum(wanted / 2 * (mass + sizes / (sizes.sum() or 1.0)), 1)
    drawn = np.flatnonzero(rng.random(len(mass)) < chances)
    return gradients.only_rows(drawn), drawn, 1 / chances[drawn]


def _usual_variance(sketch: Array, mass: Array, unit: float, epsilon: float) -> float:
    variances = []
    for offsets in np.minimum(sketch.T, unit) / unit:
        bulk = mass * ~largest(offsets, mass, min(_SLACK * epsilon, 0.5) * mass.sum())
        variances.append(bulk @ offsets**2 / bulk.sum())
    return float(np.mean(variances))


def _outliers(offsets: Array, counts: Array, budget: float, usual: float, sided: bool) -> Mask:
    offsets = offsets - quantile(offsets, counts, 0.5)
    sizes, most = np.abs(offsets), min(_SLACK * budget, counts.sum() / 2)
    tail, squares = largest(sizes, counts, most), offsets**2
    bulk = counts * ~tail
    variance = max(float(bulk @ squares / bulk.sum()), usual)
    if variance == 0:
        return tail

    standardized = offsets / (_TRIMMING * math.sqrt(variance))
    cut: Mask = np.zeros(len(counts), dtype=bool)
    for signed in (standardized, -standardized):
        nearest = _NEAREST * (_skew(signed, counts, most) if sided else 1)
        cut |= signed > bump_start(signed, counts, most, nearest=nearest, dominance=1.2)
    if cut.any() or not tail.any() or counts @ squares <= _HEAVIEST_TAIL * variance * counts.sum():
        return cut & (counts > 0)

    # The fewest rows without which the tail is well within bounds.
    rows = np.flatnonzero(tail)[np.argsort(sizes[tail])]
    excess = np.cumsum(counts[rows] * squares[rows])
    allowed = (0.8 * _HEAVIEST_TAIL - 1) * variance * counts.sum()
    first = rows[min(int(np.searchsorted(excess, allowed)), len(rows) - 1)]
    return tail & (sizes >= float(sizes[first]))


def _skew(offsets: Array, counts: Array, most: float) -> float:
    """How many times as long as the lower side the upper one is, without the top `most` rows."""
    levels = np.array([0.1, 0.5, 0.9]) * (1 - most / counts.sum())
    lower, upper = np.diff(at_levels(offsets, counts, levels))
    return max(float(upper / max(lower, upper / _MOST_SKEW)), 1.0) if upper else 1.0
