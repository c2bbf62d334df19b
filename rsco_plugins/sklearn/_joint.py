"""Judges the residuals of several outputs together."""

from collections.abc import Iterator

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._problems.custom import CustomProblem
from rsco_plugins._statistics import MAD, as_counts, largest, quantiles
from rsco_plugins.screening._tables import bounded
from rsco_plugins.sklearn._settings import usual_solver

_STEPS = 10
_LEAST_REST = 0.1
# An output that adds under this share of a contrast's noise is left out of it.
_NEGLIGIBLE = 0.2
_PRECISION = 1e-7  # That of float32.
_SLACK = 1.3
# Outputs may add up to a constant. What is left of them then is rounding, and counts as this.
_THINNEST = 1e-6
# A contrast is worth a screening if the other outputs take this much of an output's noise away.
_TELLING = 0.7


@attrs.frozen(eq=False)
class Scatter:
    """Of the real rows' residuals: (residuals − centre) / scales @ whitener has unit variance."""

    centre: Array
    scales: Array
    whitener: Array
    shares: Array  # Each row's part in it.

    @classmethod
    def of(cls, residuals: Array, weights: Array, epsilon: float) -> "Scatter":
        """By concentration steps toward the least determinant."""
        most = min(_SLACK * epsilon, 0.45) * weights.sum()
        # Bad rows stretch a thin axis, but leave it an axis, and its median distance short.
        along = cls._plain(residuals, weights).whitened(residuals)
        along = np.abs(along - quantiles(along, weights, 0.5))
        distances = np.sum((along / (quantiles(along, weights, 0.5) / MAD + _THINNEST)) ** 2, 1)
        for _ in range(_STEPS):
            found = cls._plain(residuals, weights * ~largest(distances, weights, most))
            distances = np.sum(found.left_out(residuals) ** 2, axis=1)
        return found

    @classmethod
    def _plain(cls, residuals: Array, weights: Array) -> "Scatter":
        shares = weights / weights.sum()
        offsets = (residuals - (centre := shares @ residuals)) * np.sign(weights)[:, None]
        peaks = np.abs(offsets).max(axis=0)
        scales = np.sqrt(shares @ (offsets / np.where(peaks > 0, peaks, 1)) ** 2) * peaks
        offsets /= (scales := np.where(scales > 0, scales, 1))
        variances, axes = np.linalg.eigh(offsets.T * shares @ offsets)
        return cls(
            centre,
            scales,
            axes / np.sqrt(variances.clip(_THINNEST**2)),
            np.minimum(shares, 1 / as_counts(weights).sum()),
        )

    def whitened(self, residuals: Array) -> Array:
        return np.asarray((residuals - self.centre) / self.scales @ self.whitener)

    def left_out(self, residuals: Array) -> Array:
        """The rows that it was made of, each as far out as it would be without itself."""
        points = bounded(self.whitened(residuals))
        rest = 1 - self.shares * np.sum(points**2, axis=1)
        return np.asarray(points / np.sqrt(rest.clip(_LEAST_REST))[:, None])

    def given_the_others(self, residuals: Array) -> tuple[Array, Array]:
        """How far each residual is from what the others predict, and the noise level of that."""
        levels = 1 / np.linalg.norm(self.whitener, axis=1)
        return self.whitened(
            residuals
        ) @ self.whitener.T * levels**2 * self.scales, levels * self.scales

    def contrasts(self) -> Iterator[tuple[int, Array]]:
        """Outputs that the others predict well, each with factors that subtract that."""
        precision = self.whitener @ self.whitener.T
        seen: list[Array] = []
        for output, row in enumerate(precision):
            way = self.whitener[output] / np.sqrt(row[output])
            is_new = all(abs(way @ other) < _TELLING for other in seen)
            if is_new and 10 * _THINNEST < row[output] ** -0.5 < _TELLING:
                seen.append(way)
                factors = row * (np.abs(row) > _NEGLIGIBLE * np.sqrt(row[output])) / row[output]
                yield output, factors * self.scales[output] / self.scales


def joint_trust(points: Array, weights: Array, epsilon: float, seed: int) -> Array:
    """Of whitened residuals, by screening their mean."""
    problem = CustomProblem(lambda centre: centre - points, *points.shape, sample_weight=weights)
    return usual_solver(epsilon, None).solve(problem, seed=seed, warn=lambda warning: None).weights


def unrounding(targets: Array, rng: np.random.Generator) -> Array:
    """Noise as wide as each output's last digit. Parts and their total agree only so far."""
    steps = []
    for values in targets:
        gaps = np.diff(np.unique(values))
        steps.append(max(gaps.min() if len(gaps) else 0, _PRECISION * np.median(np.abs(values))))
    return np.asarray(np.array(steps)[:, None] * rng.triangular(-1, 0, 1, targets.shape))
