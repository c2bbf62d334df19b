"""What the leave-one-out predictor of a regression reads of some rows, and may add to the model."""

import functools

import attrs
import numpy as np
import scipy

from rsco_core import Array, CellFlags, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask, at_levels
from rsco_plugins.screening._ranges import Ranges

_SCORES = np.linspace(-2.5, 2.5, 11)


@attrs.frozen(eq=False)
class PredictionScale:
    """The usual predictions: their `knots` have these normal `scores`."""

    origin: float
    span: float
    knots: Array
    scores: Array

    @staticmethod
    def of(z: Array, weights: Array) -> "PredictionScale":
        knots = at_levels(z, weights, scipy.special.ndtr(_SCORES))
        span = float(np.ptp(knots)) or 1.0
        shares, places = np.unique(((knots - knots[0]) / span).round(6), return_inverse=True)
        scores = np.bincount(places, _SCORES) / np.bincount(places)
        return PredictionScale(knots[0], span, shares, scores)

    @property
    def rounding(self) -> float:
        return 1e-11 * (abs(self.origin) + self.span)

    def ranks(self, z: Array) -> Array:
        """The rank of each prediction as a normal score, and its square."""
        scores = np.interp((z - self.origin) / self.span, self.knots, self.scores)
        return np.column_stack([scores, scores**2])

    def standard(self, z: Array) -> Array:
        """In standard deviations from the median, if the predictions are Gaussian."""
        median = np.interp(0, self.scores, self.knots)
        return np.asarray(((z - self.origin) / self.span - median) * np.ptp(_SCORES)).clip(
            -1e30, 1e30
        )


class Regressors:
    """Some rows. `standard` has their cells in robust standard deviations, if they are kept."""

    def __init__(
        self,
        problem: TabularProblem,
        ranges: Ranges,
        flags: CellFlags,
        standard: Array | None = None,
    ) -> None:
        self.problem, self._ranges, self._standard = problem, ranges, standard
        self.excluded: Mask = flags.excluded
        self.flagged: Mask = flags.outlying_rows | flags.invalid_rows | flags.excluded

    @functools.cached_property
    def columns(self) -> Array:
        """The standard cells, and an intercept."""
        assert self._standard is not None
        return np.vstack([self._standard.T, np.ones(len(self.flagged))]).T

    @functools.cached_property
    def curves(self) -> tuple[Array, Array]:
        return curves(self.columns[:, :-1])

    @functools.cached_property
    def plateaus(self) -> tuple[Array, Array]:
        return plateaus(self.columns[:, :-1])

    def some(self, rows: Indices) -> Array:
        """A copy of these rows of `columns`."""
        if self._standard is not None:
            return self.columns.T.take(rows, axis=1).T
        standard = self._ranges.standard(dense(self.problem.cells()[rows]))
        return np.column_stack([dense(standard), np.ones(len(rows))])


def curves(standard: Array) -> tuple[Array, Array]:
    """An odd and an even function of each column: one like a logarithm, and a rounded kink."""
    return np.arcsinh(standard), np.sqrt(4 + standard * standard)


def plateaus(standard: Array) -> tuple[Array, Array]:
    """Likewise, but bounded."""
    even = 4 / (4 + standard * standard)
    return standard * np.sqrt(even), even


def mean_terms(of_cells: tuple[Array, Array], z: Array, scale: PredictionScale) -> list[Array]:
    """The `curves` of the cells and of the prediction, and each column's gain on the prediction."""
    standard = scale.standard(z)[:, None]
    return [*of_cells, of_cells[0] * standard, np.hstack([*curves(standard), scale.ranks(z)])]
