"""Trust is the chance that a row is real, under mixtures that are fitted to the residuals."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, Sample
from rsco_plugins._statistics import MAD, quantile
from rsco_plugins.screening._mixture import Mixture, MixtureForm
from rsco_plugins.screening._tables import FEW_ROWS, HUGE
from rsco_plugins.screening.outliers._studentized import Predictor, Studentized

# A row is dropped below the first chance of being real, and trusted in full above the second.
# So a clean table gets exactly the ordinary fit.
_DROPPED, _TRUSTED = 0.1, 0.8
# Among few rows the prior favours an error over a heavy tail, by this much more diffuse weight.
_WARY = 0.7
# Likewise for a row with a flagged cell.
_FLAGGED = 1.0
# A row keeps its weight until its peers widen its variance so many times.
_DISCORD = 9.0
# The level of significance at which one row is plainly bad.
_PLAINLY = 0.002


@attrs.frozen(eq=False)
class ResidualModel:
    """A function of a row, so it judges a table of any size in one pass.

    Attributes:
        centers, scales, mixtures: One for each stratum of the residuals.
        spared: Smaller residuals keep their trust, since ε leaves no room to drop them.
    """

    predictor: Predictor
    centers: Array
    scales: Array
    mixtures: list[Mixture]
    wariness: float = 0.0
    spared: float = -1.0

    @staticmethod
    def of(
        sample: Sample, found: Studentized, predictor: Predictor, form: MixtureForm
    ) -> "ResidualModel":
        model = ResidualModel(predictor, *_by_stratum(sample, found, form))
        if 2 * sample.problem.dim <= (rows := sample.total / sample.repeats):
            model = attrs.evolve(model, wariness=_WARY * np.exp(-((rows / FEW_ROWS) ** 2)))
        lost = (1 - model.trust(found)) * sample.counts * ~found.flagged * found.usable
        if lost.sum() > sample.room:
            spared = quantile(model.sizes(found), lost, 1 - sample.room / lost.sum())
            model = attrs.evolve(model, spared=spared * (1 + 1e-9))
        return model

    def __call__(self, block: Problem) -> Array:
        found = self.predictor(block)
        return self.trust(found) * self.steadiness(found)

    def steadiness(self, found: Studentized) -> Array:
        """A factor on the last trust. Rows that only excuse each other may move little else."""
        return _DISCORD / np.fmax(found.discord, _DISCORD)

    def sizes(self, found: Studentized) -> Array:
        at = found.strata
        return np.asarray(np.abs(found.residuals[0] - self.centers[at]) / self.scales[at])

    def chance(self, found: Studentized, wariness: float = 0.0) -> Array:
        """That each row is real. Within one scale of the centre, it does no harm if not."""
        chances, is_off = np.ones(len(found.usable)), (self.sizes(found) > 1) & ~found.is_harmless
        for stratum, mixture in enumerate(self.mixtures):
            rows = np.flatnonzero(is_off & (found.strata == stratum))
            low, high = (found.residuals[1:, rows] - self.centers[stratum]) / self.scales[stratum]
            chances[rows] = mixture.wary(wariness).chance(low, high)
            if (at := found.flagged[rows]).any():
                chances[rows[at]] = mixture.wary(_FLAGGED).chance(low[at], high[at])
        return chances * found.usable

    def trust(self, found: Studentized) -> Array:
        trust = (self.chance(found, self.wariness) - _DROPPED) / (_TRUSTED - _DROPPED)
        is_spared = (self.sizes(found) <= self.spared) & found.usable & ~found.flagged
        return np.asarray(np.maximum(trust, is_spared).clip(max=1))

    def plainly_bad(self, sample: Sample, found: Studentized) -> float:
        """The weight of the rows that are bad beyond doubt, even if ε does not allow so many."""
        rows = sample.total / sample.repeats
        # A median's scale has about a third of the degrees of freedom.
        least = -scipy.special.stdtrit(max(rows - sample.problem.dim, rows / 2) / 3, _PLAINLY)
        is_bad = (self.sizes(found) > least) & (rows > 2)
        is_bad &= self.chance(found) < _DROPPED
        return sample.dropped(np.where(is_bad, 0.0, found.usable))


def _by_stratum(
    sample: Sample, found: Studentized, form: MixtureForm
) -> tuple[Array, Array, list[Mixture]]:
    middle, low, high = found.residuals
    centers, scales, mixtures = np.zeros(2), np.ones(2), []
    for stratum in range(1 + found.strata.max()):
        counts = sample.counts * (found.strata == stratum)
        # A row whose prediction is unsure says little of the noise.
        weights = (
            counts / sample.repeats / (1 + found.variances) * (found.usable & ~found.flagged)
            + 1 / HUGE
        )
        centers[stratum] = center = quantile(middle, weights, 0.5)
        scale = quantile(np.maximum(np.abs(middle - center), high - middle), weights, 0.5) / MAD
        scales[stratum] = scale = max(scale, found.rounding, 1 / HUGE)
        ends = (low - center) / scale, (high - center) / scale
        mixtures.append(Mixture.of(*ends, weights, form))
    return centers, scales, mixtures
