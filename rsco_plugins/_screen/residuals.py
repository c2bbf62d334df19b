"""Residuals that are comparable between rows inside and outside a fit."""

import functools

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._screen.sample import Pilot

# Added to counts, in units of the least one. Else a fit without the rare events rules them out.
PSEUDO_COUNT = 0.1


def least_count(targets: Array) -> float:
    positive = targets[targets > 0]
    return float(positive.min()) if len(positive) else 1.0


@attrs.frozen(eq=False, slots=False)
class Residuals:
    """A regression's deviance residuals, in units of the noise among the rows that were fitted."""

    pilot: Pilot

    @functools.cached_property
    def leverage(self) -> Array:
        """The variance of each prediction, over that of the noise."""
        pilot = self.pilot
        curvatures = pilot.sample.loss.curvatures(pilot.predictions, pilot.sample.targets)[0]
        return np.asarray(curvatures[:, 0] * np.einsum("ij,ij->i", pilot.whitened, pilot.whitened))

    @functools.cached_property
    def noise(self) -> float:
        pilot, fitted = self.pilot, self.pilot.weights > 0
        freedom = max(float(pilot.weights[fitted] @ (1 - self.leverage[fitted])), 1.0)
        noise = np.sqrt(2 * pilot.weights[fitted] @ pilot.losses[fitted] / freedom)
        return max(float(noise), pilot.sample.least_noise)

    @functools.cached_property
    def raw(self) -> Array:
        pilot, sample = self.pilot, self.pilot.sample
        signs = -np.sign(sample.loss.slopes(pilot.predictions, sample.targets)[:, 0])
        return np.asarray(signs * np.sqrt(2 * pilot.losses) / self.noise)

    @functools.cached_property
    def studentized(self) -> Array:
        fitted = self.pilot.weights > 0
        variances = np.where(fitted, (1 - self.leverage).clip(0.05), 1 + self.leverage)
        return np.asarray(self.raw / np.sqrt(variances))
