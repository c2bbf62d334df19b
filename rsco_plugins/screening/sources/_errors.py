"""What the held-out errors show of each source: its offset, its gain and its noise."""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import MAD, Mask
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import bounded, labels_of, precisions
from rsco_plugins.screening.mending._allowance import information
from rsco_plugins.screening.sources._honest import Effects
from rsco_plugins.screening.sources._panel import TINY, Panel
from rsco_plugins.screening.sources._usual import UsualRows

# In noise levels: an error counts as no larger than the first, and is gross beyond the second.
_CLIPPED, _GROSS = 2.5, 4.0
_LARGEST = 1e12
# The other sources' noise counts as so many of a source's own rows.
_BORROWED = 5.0
# No label is surer than this, in variance and in log odds.
_LEAST_DOUBT, _SUREST = 0.01, 4.0
# So many steps find a source's own log odds, which a priori have this variance.
_OFFSET_STEPS, _OFFSET_VARIANCE = 3, 2.0


@attrs.frozen(eq=False)
class Errors:
    """Of the panel's rows, about their source's own offset. The unit is the usual noise.

    Attributes:
        pulls: Each row's bounded error times its weight, with the outputs on the first axis.
        masses: What each row says of its prediction, times its weight.
        information: The usual row's, of a prediction in its own units.
        is_gross: For the rows of the fits' sample, whether the error is.
    """

    effects: list[Effects]
    pulls: Array
    masses: Array
    information: float
    is_gross: Mask


def of_targets(
    panel: Panel, usual: UsualRows, z: Array, doubts: Array, of: Residuals, epsilon: float
) -> Errors:
    gaps, rates = _gaps(panel, usual, z, of)
    offsets = panel.medians(gaps)
    sizes = np.abs(errors := (gaps - panel.by_row(offsets)) * rates)
    distances = np.abs(gaps * rates)
    # Stray rows must not set the scale; nor may rounding, where the fit is exact.
    level = float(np.clip(1 - 1.5 * epsilon, 0.5, 0.8))
    within, whole, of_z = (
        usual.quantile(each, level) / float(scipy.special.ndtri(0.5 + level / 2))
        for each in (sizes, distances, np.abs(z * rates))
    )
    noise = max(within, whole / 100, 1e-7 * of_z, TINY)
    limits = panel.by_row(
        _CLIPPED * np.maximum(panel.medians(sizes) / noise / MAD, 1).clip(max=_LARGEST)
    )
    errors, offsets = (np.clip(each / noise, -_LARGEST, _LARGEST) for each in (errors, offsets))

    scaled = panel.weights * rates
    totals = panel.sums(masses := scaled * rates) + TINY
    for _ in range(2):
        steps = panel.sums(scaled * np.clip(errors, -limits, limits)) / totals
        offsets, errors = offsets + steps, errors - panel.by_row(steps) * rates
    clipped, counts = np.clip(errors, -limits, limits), panel.counts
    # An offset takes up a degree of freedom.
    sizes = np.abs(clipped) * panel.by_row(np.sqrt(counts / (counts - 1).clip(0.5)))
    pooled = usual.mean(squares := sizes**2) + 1e-4

    def own(squares: Array) -> Array:
        """Each source's noise over the usual. Its honest effects are taken to grow with it."""
        return np.maximum((squares * counts / pooled + _BORROWED) / (counts + _BORROWED), 1)

    noises = own(panel.sums(panel.weights * squares) / panel.totals)
    variances = noises * (panel.sums(scaled**2) + TINY) / totals / totals
    variances += doubts[0] / (usual.mean(rates**2) + TINY)
    of_offsets = Effects(offsets, pooled * variances, noises + doubts[1])

    levers = _levers(panel, usual, z, masses, totals) * rates
    arms = panel.weights * levers
    reach = panel.sums(arms * levers) + TINY
    gains = panel.sums(arms * clipped) / reach
    rest = np.clip(errors - panel.by_row(gains) * levers, -limits, limits)
    steps = panel.sums(arms * rest) / reach
    left = (panel.sums(panel.weights * rest**2) - steps**2 * reach).clip(0) / panel.totals
    noises = own(left * counts / (counts - 2).clip(1))
    fanned = max(usual.mean(levers**2 * squares) / (usual.mean(levers**2) + TINY), pooled)
    variances = fanned * noises * (panel.sums(arms**2) + TINY) / reach / reach
    of_gains = Effects(gains + steps, variances, noises)

    of_noise = Effects(
        usual.surprise(sizes.clip(max=_CLIPPED)), 1 / (counts - 1), is_one_sided=True
    )
    is_gross = distances[usual.rows] > _GROSS * max(whole, noise)
    return Errors(
        [of_offsets, of_gains, of_noise],
        (scaled * clipped)[None],
        masses,
        usual.mean(rates**2) / noise / noise,
        is_gross,
    )


def of_labels(panel: Panel, usual: UsualRows, z: Array, doubts: Array) -> Errors:
    """Whatever the loss, its scores are read as log odds. What they all get wrong is usual."""
    weights, z = panel.weights, z.clip(-50, 50)
    is_own = labels_of(panel.table) == np.arange(len(z) == 1, max(len(z), 2))[:, None]

    def errors_at(z: Array) -> tuple[Array, Array]:
        odds = np.exp(z)
        chances = odds / (odds.sum(axis=0) + (len(z) == 1))
        return is_own - chances, chances * (1 - chances) + _LEAST_DOUBT / len(z)

    def effect(scores: Array, masses: Array) -> tuple[Array, Array]:
        masses = masses / (usual.mean(masses) + TINY)
        totals = panel.sums(weights * masses) + TINY
        variances = (panel.sums(weights**2 * masses) + TINY) / totals / totals
        return usual.surprise(scores, totals), variances

    first, masses = errors, own = errors_at(z)
    bias, offsets = (
        np.outer([*map(usual.mean, first)], panel.totals),
        np.zeros((len(z), len(panel))),
    )
    for _ in range(_OFFSET_STEPS):
        pulls = panel.sums(weights * errors) - bias - offsets / _OFFSET_VARIANCE
        steps = pulls / (panel.sums(weights * own) + 1 / _OFFSET_VARIANCE)
        # The classes' steps add up, since each takes from the others.
        offsets += (steps * (1 - 1 / len(z) or 1)).clip(-2, 2)
        errors, own = errors_at(z + panel.by_row(offsets))
    found = []
    for scores, mass, offset in zip(first, masses, offsets, strict=True):
        (values, variances), fitted = effect(scores, mass), offset * np.sqrt(usual.mean(mass))
        # A mean error has a limit, which honest class mixes may near; log odds have none.
        values = np.where(np.abs(fitted) > np.abs(values), fitted, values)
        found.append(Effects(values, variances + doubts[0], 1 + doubts[1]))
    levers = (z - z.mean(axis=0) * (len(z) > 1)).clip(-_SUREST, _SUREST)
    levers -= panel.by_row(panel.sums(weights * own * levers) / (panel.sums(weights * own) + TINY))
    # A source whose labels follow the rows more closely than the others' is no bad one.
    flatness = effect(-(errors * levers).sum(axis=0), (own * levers**2).sum(axis=0))
    found.append(Effects(*flatness, is_one_sided=True))
    masses, none = masses.mean(axis=0), np.zeros(len(usual.rows), bool)
    return Errors(found, weights * errors, weights * masses, usual.mean(masses), none)


def _gaps(panel: Panel, usual: UsualRows, z: Array, of: Residuals) -> tuple[Array, Array]:
    """The residuals on the scale of the predictions; and the root of each one's information."""
    table = panel.table
    if of.is_difference:
        gaps, rates = table.targets - z, np.sqrt(precisions(table))
    else:
        rates = np.sqrt(bounded(information(table.loss, z)).clip(0) * precisions(table))
        gaps = of(table, z)[0] / rates.clip(TINY)
    return bounded(gaps), (rates / (usual.quantile(rates, 0.8) or 1.0)).clip(max=_GROSS)


def _levers(panel: Panel, usual: UsualRows, z: Array, masses: Array, totals: Array) -> Array:
    """The predictions about their source's mean, bounded, in units of their usual size."""
    levers = z - panel.by_row(panel.medians(z))
    size = max(usual.quantile(np.abs(levers), 0.8), 1e-7 * usual.quantile(np.abs(z), 0.8))
    levers = (levers / (size or np.inf)).clip(-2, 2)
    return levers - panel.by_row(panel.sums(masses * levers) / totals)
