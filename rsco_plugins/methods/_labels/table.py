"""The rows of a linear classifier."""

import attrs
import numpy as np

from rsco_core import Array, Projector, TabularProblem
from rsco_plugins._statistics import Indices
from rsco_plugins.methods._labels.confusion import Confusion, Labelled
from rsco_plugins.methods._labels.reader import Reader, scores_of
from rsco_plugins.methods._trust.coordinates import copies, linear_views
from rsco_plugins.methods._trust.residuals import precisions, without_precision
from rsco_plugins.methods._trust.table import HUGE, Candidate, Weighted

# Poison sits at a hinge's kink, where the slope may be 0. At shrunk scores it shows its pull.
_SHRUNK = 0.8


@attrs.frozen(eq=False)
class Reading(Candidate):
    scores: Array


class LabelTable(Weighted[Reading]):
    """Its fits ignore precisions, so that the weight of a class has no say in what is believed.

    Attributes:
        probable: 1 for each row without odd cells.
        evidence: The counts in independent rows, which are fewer if most rows come in copies.
        spoiled: The weight of the odd rows that are known to be bad.
        own: What a row and its copies count as evidence, up to 1.
    """

    problem: TabularProblem

    def __init__(
        self, problem: TabularProblem, domain: Projector, start: Array, epsilon: float
    ) -> None:
        plain = without_precision(problem) or problem
        super().__init__(plain, domain, start, epsilon)
        self._precisions = None if plain is problem else precisions(problem)
        self.reader = Reader.of(problem, self.counts, self.room)
        ((_, self.page),) = self.reader.pages(problem, problem.n_samples)
        self.labels, self.classes = self.page.labels, len(self.reader.usual)
        choices = (self.everyone * ~marks for marks in (self.page.oddness > 0, self.page.is_absurd))
        self.probable = next((trust for trust in choices if self.can_fit(trust)), self.everyone)
        self.spoiled = 0.0
        _, alike, repeats = copies(self.page.cells, self.labels, self.counts)
        self.evidence, self.own = self.counts / repeats, (alike / repeats).clip(max=1)

    def assess(self, trust: Array, w: Array) -> Reading:
        losses = self.problem.row_losses(self.problem.predictions(w).clip(-HUGE, HUGE))
        misfits = np.where(np.abs(losses) < HUGE, losses, HUGE)
        losses = (
            misfits if self._precisions is None else (misfits * self._precisions).clip(max=HUGE)
        )
        return Reading(trust, w, losses, misfits, scores_of(self.problem, w))

    def slopes(self, fit: Reading) -> Array:
        z, y = self.problem.predictions(fit.w), self.problem.targets
        slopes = np.nan_to_num(self.problem.loss.slopes(_SHRUNK * z, y)).clip(-HUGE, HUGE)
        return slopes if slopes.ndim == 1 else np.linalg.norm(slopes, axis=1)

    def views(self, fit: Reading) -> tuple[Array, Array]:
        cells, weights = self.page.cells, fit.trust * self.counts
        features, gradients = linear_views(cells, self.reader.is_tall, self.slopes(fit), weights)
        return features[:, :-1], gradients

    def by_class(self, trust: Array) -> Array:
        return np.bincount(self.labels, trust * self.counts, self.classes).astype(np.float64)

    def largest_classes(self, trust: Array) -> Indices:
        """The two with most of these rows, if they have any."""
        sizes = self.by_class(trust)
        return np.argsort(-sizes)[: min(2, np.count_nonzero(sizes))]

    def can_fit(self, trust: Array) -> bool:
        """Whether it keeps half of the rows, and some of every class."""
        lost = (self.by_class(trust) == 0) & (self.by_class(self.everyone) > 0)
        return self.dropped(trust) <= self.total / 2 and not lost.any()

    def spare(self, trust: Array) -> float:
        """The room that is left. Odd rows take none unless they are `spoiled`."""
        return max(self.room - self.spoiled - self.dropped(np.maximum(trust, 1 - self.probable)), 0)

    def calibrated(self, scores: Array, trust: Array) -> Confusion:
        """The law of these rows' labels at these scores, if some labels are random."""
        rows = Labelled(scores, self.labels, trust * self.evidence, self.room / self.total)
        return rows.uniform()
