"""The rows from which a regression's starts are drawn, and two checks of a fit to them."""

import numpy as np
import scipy

from rsco_core import Candidate, CellFlags, Sample
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import quantile
from rsco_plugins.screening._budget import majority, unflagged
from rsco_plugins.screening._profiles import CellProfile, GradientProfile, TargetProfile
from rsco_plugins.screening._ranges import FAR
from rsco_plugins.screening._tables import HUGE, as_table

# The level of significance for the largest residual.
_CALM = 0.02


class StartingRows:
    """Of a linear model.

    Attributes:
        unflagged: 1 for each row without flagged cells.
        plain: 1 for each of those whose target is not far either.
        sizes: How far each row lies from a model that knows no features; and if some cells are
            far but not flagged, how far its cells lie.
        trimmable: The share of the budget that a start may leave out.
    """

    def __init__(self, sample: Sample, flags: CellFlags) -> None:
        self._sample, self._profile = sample, (profile := sample.shared(TargetProfile))
        self.unflagged, self.sizes = unflagged(sample, flags), [profile.sizes]
        is_far = profile.is_far | profile.is_remote
        self.plain = majority(sample, self.unflagged * ~is_far, self.unflagged)
        self._near = self.unflagged
        if sample.is_tall:
            standard = dense(sample.shared(CellProfile).standard)
            of_cells = np.abs(standard).max(axis=1, initial=0)
            self.sizes += [of_cells] * bool(self.plain @ (of_cells > FAR))
            squares = np.einsum("ij,ij->i", standard, standard)
            usual = 2 * quantile(squares, sample.counts, 0.5) + standard.shape[1]
            self._near = self.unflagged / np.maximum(squares / usual, 1)
        self.trimmable, y = 1.0, as_table(sample.problem).targets
        # Without most of the targets that lie off a pile, a fit would run off.
        if profile.residuals.is_piled:
            sides = (y > 0, y < 1) if profile.residuals.are_shares else (y > 0,)
            events = min(sample.counts @ (self.plain * side) for side in sides) / 2
            self.trimmable = min(float(events) / sample.budget, 1)

    def is_calm(self, fit: Candidate) -> bool:
        """Whether its rows are known to have no residual that Gaussian noise would not give."""
        sample = self._sample
        squares = self._profile.residuals(as_table(sample.problem), fit.predictions)[0] ** 2
        most = scipy.special.chdtri(1, _CALM * sample.repeats / sample.total)
        return bool(np.max(squares * fit.trust) < most * sample.mean(squares, fit.trust))

    def variance(self, fit: Candidate) -> float:
        """Of its predictions on the unflagged rows. A far one counts as if it were near."""
        z = (fit.predictions - self._profile.offsets).clip(-HUGE, HUGE)
        z -= quantile(z, self.unflagged * self._sample.counts, 0.5)
        return float(self._sample.mean(z**2, self._near) + self._profile.spread**2)


class CustomStartingRows:
    """The same of a custom problem, which has neither residuals nor predictions."""

    def __init__(self, sample: Sample, flags: CellFlags) -> None:
        profile = sample.shared(GradientProfile)
        self.unflagged, self.sizes = unflagged(sample, flags), [profile.sizes]
        self.plain = majority(sample, self.unflagged * profile.plain, self.unflagged)
        self.trimmable = 1.0

    def is_calm(self, fit: Candidate) -> bool:
        return False

    def variance(self, fit: Candidate) -> float:
        return 1.0
