"""The trust that `robust_mean` gives each row by default."""

import functools
import math

import attrs
import numpy as np

from rsco_core import Array, Gradients
from rsco_plugins._data.design import Design
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._data.rows import LocalRows, Rows
from rsco_plugins._data.shift import robust_shift
from rsco_plugins._filter.evidence import sifted
from rsco_plugins._means.columns import Marginals
from rsco_plugins._means.distances import combination, squared_distances
from rsco_plugins._means.few_rows import MAJORITY, hedged_trust
from rsco_plugins._statistics import Indices, Mask, as_counts, length

# Of more rows than this on one side of a column, the filter can tell a group from a tail.
_FEW = 10
# Beyond this many columns, a table with even fewer rows is taken to have one unit.
_MOST_UNITS = 1000
_SMALL_GRAM = 1000**2
# Among few rows an adversary can narrow a column until an honest cell looks stray. So cells count
# only if this share of the columns holds all but as much of the variance, and only far out.
_SEEN = 0.1
_MARGIN_AMONG_FEW = 5.0
_NARROWEST = 1e-100


def trusted_mean(
    rows: Rows, weight: Array, epsilon: float, unspent: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean, and each row's trust.

    Rows that are known to be bad leave only `unspent` of ε to hedge against. Plain evidence
    against further rows is still followed.
    """
    n, dim = rows.shape
    is_dense = not isinstance(rows, LocalRows) or isinstance(rows.block, np.ndarray)
    if n <= dim and (n * n <= _SMALL_GRAM or (is_dense and 10 * n <= dim)):
        trust = _among_few(rows, weight, unspent, rng) if epsilon else np.sign(weight)
        shares = trust * weight / (trust @ weight)
        if isinstance(rows, LocalRows):
            return combination(shares, rows.block), trust
        return vectors_of(rows, weight, np.zeros(dim)).weighted_sum(shares), trust
    vectors = vectors_of(rows, weight, robust_shift(rows, weight))
    trust = np.sign(weight) * (_among_many(vectors, epsilon, rng) if epsilon else 1)
    return vectors.weighted_sum(trust * weight / (trust @ weight)), trust


def vectors_of(rows: Rows, weight: Array, shift: Array) -> LinearGradients:
    return LinearGradients(Design(rows, False, shift), np.ones((len(weight), 1)), shift, weight)


def _among_few(rows: Rows, weight: Array, epsilon: float, rng: np.random.Generator) -> Array:
    if rows.shape[1] <= _MOST_UNITS:
        columns, stray = _by_columns(rows, weight, epsilon, np.inf, _MARGIN_AMONG_FEW)
        kept = weight * ~stray
        # They do not use up ε, or honest rows with odd cells would let the adversary's in.
        if _are_unlike(columns.scales) and epsilon * weight.sum() < kept.sum() / 2:
            weight, epsilon = kept, epsilon * weight.sum() / kept.sum()
    job = functools.partial(squared_distances, weight, MAJORITY)
    squares = (
        job(rows.block)
        if isinstance(rows, LocalRows)
        else rows.on_sample(np.arange(len(weight)), job)
    )
    return hedged_trust(squares, weight, epsilon, rng)


def _are_unlike(scales: Array) -> bool:
    """Whether the distances between rows are blind to most columns."""
    squares = np.sort(finite(scales) / (finite(scales).max() or 1.0)) ** 2
    return bool(squares[: -math.ceil(_SEEN * len(squares))].sum() < _SEEN * squares.sum())


def _among_many(vectors: LinearGradients, epsilon: float, rng: np.random.Generator) -> Mask:
    weight = vectors.sample_weight
    columns, stray = _by_columns(vectors.design.rows, weight, epsilon, _FEW, 1)
    kept, scales, root = weight > 0, columns.scales, np.sqrt(vectors.shape[1])
    # Beside a pile of zeros the bulk has no spread, and all other values would look wild.
    if scales.any():
        narrowest = length(columns.sure[scales > 0] / scales[scales > 0]) / root
        standard = _Standardized.of(vectors, scales)
        kept &= sifted(standard, epsilon, rng, sided=True, narrowest=narrowest).mass > 0
    # A wide column may hide an attack behind many narrow ones that move together, and a column
    # that only bad rows vary in has their scale.
    rest = attrs.evolve(vectors, sample_weight=weight * kept)
    cut = float(weight @ ~kept / weight.sum())
    left = max(min(epsilon, 2 * epsilon - cut, 1 / 2 - cut), 0)
    kept &= sifted(rest, left, rng, narrowest=length(columns.sure) / root).mass > 0
    return kept & ~stray if (kept & ~stray).any() else kept


def _by_columns(
    rows: Rows, weight: Array, epsilon: float, few: float, margin: float
) -> tuple[Marginals, Mask]:
    """Also the rows with a stray cell. If over ε have one, that is usual here."""
    counts = as_counts(weight)
    budget = epsilon * counts.sum() * (1 + 1e-9)
    suspects = int(min(budget, few))
    columns = Marginals.of(rows, weight, epsilon, suspects, margin)
    stray = columns.rows_beyond(rows, counts, suspects)
    return columns, stray & (counts @ stray <= budget)


@attrs.frozen(eq=False)
class _Standardized:
    """Vectors with each column multiplied by its factor."""

    vectors: LinearGradients
    factors: Array

    @classmethod
    def of(cls, vectors: LinearGradients, scales: Array) -> "_Standardized":
        """A column without a scale is left out."""
        widest = scales[np.isfinite(scales)].max(initial=0) or 1.0
        # The common unit goes into the slopes, which act before any square is taken.
        common = attrs.evolve(vectors, slopes=vectors.slopes / widest, offset=0 * vectors.offset)
        return cls(common, (scales > 0) / np.maximum(scales / widest, _NARROWEST))

    @property
    def shape(self) -> tuple[int, int]:
        return self.vectors.shape

    @property
    def sample_weight(self) -> Array:
        return self.vectors.sample_weight

    @property
    def is_local(self) -> bool:
        return self.vectors.is_local

    def only_rows(self, rows: Indices) -> Gradients:
        return _Standardized(self.vectors.only_rows(rows), self.factors)

    def weighted_sum(self, weights: Array, /) -> Array:
        return self.vectors.weighted_sum(weights) * self.factors

    def project(self, directions: Array, /) -> Array:
        return self.vectors.project((directions.T * self.factors).T)

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        center = center / np.where(self.factors > 0, self.factors, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            moment = finite(self.vectors.second_moment(weights, center))
        return moment * self.factors * self.factors[:, None]

    def to_array(self) -> Array:
        return self.vectors.to_array() * self.factors
