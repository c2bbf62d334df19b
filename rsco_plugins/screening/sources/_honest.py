"""How far honest sources differ, and the odds that one which lies beyond that is bad.

Each effect is a source's own value plus noise. The honest sources' values follow Student's law, and
each source is held against the law that the others show.
"""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.screening.sources._panel import MANY_SOURCES, Panel

# One over the degrees of freedom. The second is added as far as the sources differ by more than
# their rows do, for those are unlike things, such as countries.
_TAIL, _TAIL_IF_UNLIKE = 1 / 12, 0.4
# Even so, their law is never wider than a Gaussian with so many times their spread.
_WIDEST = 2.0
# In Gaussian units a bad source lies so far out or further, with about this density.
_BEYOND, _DENSITY = 2.5, 0.25
# A priori so many sources are bad in each effect and on each side.
_PRIOR = 0.15
_STEPS, _VOTERS = 4, 255
_SUREST, _UNKNOWN = 30.0, 1e100
# The first spread is measured at this quantile of the sources that cannot be bad.
_LEVEL = 0.7
# It allows for this share of bad ones at least, so that too small an ε is noticed.
_SUSPECTED = 0.3
# Weights are taken for counts as far as the sources scatter this many times too little otherwise.
_BENEFIT = 3.0


@attrs.frozen(eq=False)
class Effects:
    """One way in which sources may differ, with an entry for each source.

    Attributes:
        variances: Of the `values`, if honest sources were all alike.
        stretches: Factors on the variance of the honest sources' own values.
        is_one_sided: Whether only a high value is bad.
    """

    values: Array
    variances: Array
    stretches: Array | float = 1.0
    is_one_sided: bool = attrs.field(default=False, kw_only=True)


def log_odds(
    effects: Sequence[Effects], votes: Array, panel: Panel, epsilon: float
) -> tuple[Array, Array]:
    """Of each source's being bad; and how far out it lies in each effect, in Gaussian units.

    Only a source with `votes` is judged. The bad ones hold about ε of the votes, or less.
    """
    columns = [np.broadcast_arrays(e.values, e.variances, e.stretches) for e in effects]
    table = np.array([*zip(*columns, strict=True)])
    is_known = (np.abs(table) < _UNKNOWN).all(axis=0) & (table[1] > 0) & (votes > 0)
    table = np.where(is_known, table, np.array([0, _UNKNOWN, 1])[:, None, None])
    # Each effect has its own voters, among the sources that show it.
    ends = np.cumsum(votes * (is_known | ~is_known.any(axis=1, keepdims=True)), axis=1)
    voters = np.array(
        [own.searchsorted((np.arange(_VOTERS) + 0.5) / _VOTERS * own[-1]) for own in ends]
    )
    voted = np.take_along_axis(table, voters[None], axis=2)
    if panel.copies.max() > 1:
        # Whole weights may be counts or sampling weights. The sources' scatter shows which.
        squares = (voted[0] - np.median(voted[0], axis=1, keepdims=True)) ** 2 / voted[1]
        scatter = np.quantile(squares, _LEVEL, axis=1, keepdims=True) * _BENEFIT
        table[1] *= np.where(is_known, scatter.clip(1 / panel.copies, 1), 1)
        voted = np.take_along_axis(table, voters[None], axis=2)
    fitted = np.flatnonzero(votes)
    if is_sample := len(fitted) > MANY_SOURCES:
        fitted = np.union1d(voters, fitted[:: len(fitted) // MANY_SOURCES])
    of_a_row = np.median(
        voted[1] * panel.sizes[voters] * panel.copies[voters], axis=1, keepdims=True
    )
    kinds = _Kinds(np.array([[e.is_one_sided] for e in effects]), of_a_row)

    own, (center, spread) = table[:, :, fitted], _tightest(voted, max(epsilon, _SUSPECTED))
    law = _Law(center, spread, 0, 0, len(fitted), np.full(2, epsilon))
    for _ in range(_STEPS):
        sums = law.sums(own, kinds)
        law = _Law.of(sums.sum(axis=-1, keepdims=True) - sums, len(fitted))
    odds: Array = np.zeros(len(votes))
    scores: Array = np.zeros(table.shape[1:])
    if is_sample:
        scores, each = _Law.of(sums.sum(axis=-1, keepdims=True), len(fitted)).judged(table, kinds)
        odds = each.sum(axis=0)
    scores[:, fitted], each = law.judged(own, kinds)
    odds[fitted] = each.sum(axis=0)
    return np.log(odds * (votes > 0)), scores


@attrs.frozen(eq=False)
class _Kinds:
    """For each effect. `of_a_row` is the variance of its value from a single row."""

    is_one_sided: Mask
    of_a_row: Array

    def tails(self, spread: Array) -> Array:
        return _TAIL + _TAIL_IF_UNLIKE * spread / (spread + self.of_a_row)


@attrs.frozen(eq=False)
class _Law:
    """For each effect, and perhaps for each source without itself.

    Attributes:
        spread: The variance of the honest sources' own values.
        center_doubt, spread_doubt: The variance of the centre, and the error of the spread.
        count: Of the honest sources that show them.
        shares: Of the sources that are bad on the high side, and on the low one.
    """

    center: Array
    spread: Array
    center_doubt: Array | float
    spread_doubt: Array | float
    count: Array | float
    shares: Array

    @staticmethod
    def of(sums: Array, sources: int) -> "_Law":
        precision, moment, information, excess, count = sums[:5]
        precision, information = precision.clip(1 / _UNKNOWN), information.clip(_UNKNOWN**-2)
        spread, shares = (excess / information).clip(0), (sums[5:].clip(0) + _PRIOR) / sources
        doubts = 1 / precision, np.sqrt(2 / information)
        return _Law(moment / precision, spread, *doubts, count, shares)

    def judged(self, table: Array, kinds: _Kinds) -> tuple[Array, Array]:
        """Each value in Gaussian units, and the odds that its source is bad in that way."""
        values, variances, stretches = table
        errors, own = values - self.center, (self.spread + self.spread_doubt) * stretches
        totals = own + variances + self.center_doubt
        squares, part, few = (
            errors**2 / totals,
            (own / totals) ** 2,
            1 / np.maximum(self.count - 1, 1),
        )
        sizes = np.maximum(
            _gaussian(squares, part * (kinds.tails(self.spread) + few)),
            _gaussian(squares / _WIDEST**2, part * few),
        )
        is_high = errors > 0
        sizes *= is_high | ~kinds.is_one_sided
        capped = sizes.clip(max=_SUREST)
        factors = np.exp(capped**2 / 2) / (1 + np.exp(3 * (_BEYOND - capped)))
        factors *= np.where(is_high, *self.shares) * (_DENSITY * np.sqrt(2 * np.pi))
        return np.copysign(sizes, errors), factors

    def sums(self, table: Array, kinds: _Kinds) -> Array:
        """What each source adds to the next law, by a step of EM and of Fisher's scoring."""
        (values, variances, stretches), (scores, odds) = table, self.judged(table, kinds)
        honest, squares = 1 / (1 + odds.sum(axis=0)), (values - self.center) ** 2
        totals = self.spread * stretches + variances
        tails = (1 - variances / totals) ** 2 * kinds.tails(self.spread)
        weights = (1 + tails) / (1 + tails * squares / totals)
        precisions = honest / totals
        pulls = precisions * stretches / totals
        # Sources that lie far out say little of how many bad ones lie near the honest.
        blame = odds * honest / np.maximum(scores**2 / (2 * _BEYOND) ** 2, 1) ** 2
        return np.array(
            [
                *(precisions * weights, precisions * weights * values),
                *(pulls * stretches, pulls * (weights * squares - variances)),
                honest * (variances < _UNKNOWN),
                *(blame * (scores > 0), blame * (scores <= 0)),
            ]
        )


def _gaussian(squares: Array, tails: Array) -> Array:
    """The deviate that is as rare as the root of `squares` under Student's law, after Wallace."""
    tails = tails.clip(1e-9, 1)
    return np.asarray(np.sqrt((1 / tails - 0.5) * np.log1p(squares * tails)))


def _tightest(table: Array, epsilon: float) -> tuple[Array, Array]:
    """The centre and the spread, if the ε of the voters that lie furthest out are bad."""
    values, variances, stretches = table
    kept, center = round((1 - epsilon) * _VOTERS), np.median(values, axis=1, keepdims=True)
    typical = scipy.special.chdtri(1, 1 - _LEVEL)
    for _ in range(3):
        squares = (values - center) ** 2
        spreads = np.sort((squares / typical - variances) / stretches)
        spread = spreads[:, [int(_LEVEL * kept)]].clip(0)
        sizes = squares / (totals := spread * stretches + variances)
        weights = (sizes <= np.sort(sizes)[:, [kept - 1]]) / totals
        center = np.average(values, axis=1, weights=weights, keepdims=True)
    return center, spread
