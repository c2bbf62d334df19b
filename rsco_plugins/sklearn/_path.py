"""Chooses the strength of a penalty by the loss of held-out rows, along a warm-started path."""

from collections.abc import Iterator, Sequence
from typing import cast

import attrs
import numpy as np

from rsco_core import Array, LinkedLoss, Loss, Projector
from rsco_plugins._problems.linear import LinearProblem, penalized, rough_fits
from rsco_plugins._problems.scales import column_scales
from rsco_plugins._statistics import Indices, Mask, as_counts, quantile
from rsco_plugins.screening._residuals import least_losses
from rsco_plugins.screening._tables import HUGE, precisions, sample_size

# A ridge of this many times a column's curvature leaves nothing of it, and of the second, all.
_STRONG, _WEAK = 100.0, 1e-7
# The path falls by this factor at a step, or by more if it would have too many steps.
_STEP, _MOST_STEPS = 10, 14
# It ends at a loss this much above the best. A plateau is no end: collinear columns gain late.
_WORSE = 0.15
# The pilot's penalty is this share of the one that suits effects as large as the noise.
_PILOT = 0.3


def sampled_rows(problem: LinearProblem) -> Indices:
    """Of those with weight."""
    rows, size = np.flatnonzero(problem.features.sample_weight), sample_size(problem.dim)
    return np.sort(np.random.default_rng(0).choice(rows, min(size, len(rows)), replace=False))


@attrs.frozen
class Strengths:
    """The values of alpha that matter, in the units of the columns and of the loss.

    Attributes:
        strong: Leaves no effect.
        partial: Below it, no column's effect is lost to the penalty.
        weak: Is as good as none.
        pilot: A first guess.
    """

    strong: float
    partial: float
    weak: float
    pilot: float

    @staticmethod
    @np.errstate(all="ignore")
    def of(problem: LinearProblem, l1_ratio: float, is_standard: bool) -> "Strengths":
        sample = problem.subset(sampled_rows(problem))
        weights = sample.features.sample_weight
        scales = np.ones(1) if is_standard else column_scales(sample.cells(), weights)
        slope, curvature = _pull(sample, weights)
        rows = as_counts(problem.features.sample_weight).sum()

        def strength(ridge: float, lasso: float, scale: float) -> float:
            either = [ridge * curvature * scale**2, lasso * slope * scale]
            return float(
                np.nanmin(np.divide(either, [1 - l1_ratio, l1_ratio])).clip(1 / HUGE, HUGE)
            )

        share = sample.cells().shape[1] / rows
        return Strengths(
            strong=strength(_STRONG, 1, scales.max()),
            partial=strength(0.1, 0.03, scales.min()),
            weak=strength(_WEAK, _WEAK**0.5, scales.min()),
            pilot=strength(_PILOT * share, _PILOT / np.sqrt(rows), float(np.median(scales))),
        )

    @property
    def path(self) -> Array:
        steps = min(np.log(self.strong / self.weak) / np.log(_STEP), _MOST_STEPS)
        return np.geomspace(self.strong, self.weak, 1 + round(max(steps, 1)))


def _pull(sample: LinearProblem, weights: Array) -> tuple[float, float]:
    """The usual slope and curvature of a row's loss, under a model that knows no column."""
    factor = np.average(precisions(sample), weights=weights) or 1.0
    if sample.labels is not None:
        return factor / 2, factor / 4
    loss, y = sample.loss, sample.targets
    low, high = (quantile(y, weights, level) for level in (0.1, 0.9))
    y = y.clip(low, high) if low < high else y
    center = np.full(len(y), np.average(y, weights=weights))
    z = loss.link(center) if isinstance(loss, LinkedLoss) else center
    squares, deviance = np.average(
        [loss.slopes(z, y) ** 2, 2 * (loss.values(z, y) - least_losses(loss, y))], 1, weights
    )
    if not (0 < squares < np.inf and 0 < deviance < np.inf):
        return factor, factor
    return factor * np.sqrt(squares), factor * squares / deviance


class Folds:
    """Of a sample. Rows count by their `trust`, which trims both the fits and their losses.

    `splits` has the rows that each fold fits and scores, and the sample is a `share` of the table.
    """

    def __init__(
        self,
        sample: LinearProblem,
        loss: Loss,
        domain: Projector,
        trust: Array,
        splits: Sequence[tuple[Mask, Mask]],
        share: float,
        l1_ratio: float,
    ) -> None:
        self._sample, self._loss, self._domain, self._trust = sample, loss, domain, trust
        weights = self._weights = trust * sample.features.sample_weight
        self._splits = [(fit, held) for fit, held in splits if weights @ fit and weights @ held]
        if not self._splits:
            raise ValueError(
                "cv has no fold with trusted rows both to fit and to score; "
                f"got n_samples={sample.n_samples}."
            )
        # The best ridge falls as one over the rows, and the best lasso as the root of that.
        share *= np.mean([weights @ fit for fit, _ in self._splits]) / weights.sum()
        self._factor = share ** (l1_ratio / 2 - 1)
        self._fits: dict[float, list[Array]] = {}
        self.losses: dict[float, float] = {}

    def search(self, strengths: Strengths) -> Iterator[float]:
        """The alphas to score: down the path, and then twice on either side of its best step."""
        for alpha in (path := strengths.path).tolist():
            yield alpha
            loss, best = self.losses[alpha], self.losses[self.best]
            if loss > best + _WORSE * abs(best) and alpha < strengths.partial:
                break
        for factor in (path[0] / path[1]) ** np.array([1 / 2, 1 / 4]):
            yield from (float(self.best * factor), float(self.best / factor))

    @property
    def best(self) -> float:
        return min(self.losses, key=lambda alpha: (self.losses[alpha], -alpha))

    @np.errstate(all="ignore")
    def score(self, alpha: float) -> float:
        """Each fold starts from its fit at the nearest alpha so far."""
        problem = penalized(self._sample, alpha * self._factor, self._loss)
        origin = [self._domain.project(np.zeros(problem.dim))] * len(self._splits)
        near = min(self._fits, key=lambda other: abs(np.log(np.divide(other, alpha))), default=None)
        trusts, total = [self._trust * fit for fit, _ in self._splits], 0.0
        fits = rough_fits(problem, trusts, self._domain, self._fits.get(cast(float, near), origin))
        for (_, held), w in zip(self._splits, fits, strict=True):
            total += (self._weights * held) @ problem.row_losses(problem.predictions(w)).clip(
                -HUGE, HUGE
            )
        self._fits[alpha] = fits
        self.losses[alpha] = float(total / sum(self._weights @ held for _, held in self._splits))
        return self.losses[alpha]
