"""Trust is the chance that a label is right, and that its row's cells are."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, CellModel, Contract, Problem, Sample, Screened, Start
from rsco_plugins import _checks
from rsco_plugins._statistics import Mask, quantile
from rsco_plugins.screening._labels.blocks import LabelBlock, Standardizer
from rsco_plugins.screening._labels.confusion import USUAL_NOISE, Confusion, NoiseForm
from rsco_plugins.screening._labels.predictor import ClassPredictor
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._tables import NEEDS_LABELS, as_table
from rsco_plugins.screening.outliers._bad_share import of_labels
from rsco_plugins.screening.outliers._dependent_noise import DependentNoise, dependent_noises
from rsco_plugins.screening.outliers._noise_fit import NoiseFit, NoiseFitter

# Poison can make classes look separable, and their real overlap like noise. So one distrusted row
# is real a priori, and one more for so many rows that may be poison unseen; at most this share.
_UNSEEN, _HIGHEST_FLOOR = 100, 0.25
# A label with this chance is trusted in full, so that a report need not list every row.
_SURE = 0.99


@attrs.frozen(kw_only=True)
class LabelNoise:
    """Trusts a label by its chance of being right, under a confusion matrix fitted by EM.

    The matrix is `Result.findings["confusion"]`, as [true, written].

    Args:
        highest_rate: No class is written as one other class more often than this.
        penalty: In nats, for each wrong label. A model that is merely wrong gains a little on every
            row, which in a large table would pass any test.
        pair_rates: Whether pairs of classes may have rates of their own.
        iterations: The most of the EM, each of which fits the leave-one-out predictor.
        curvature: Whether a predictor with curvature terms may explain the noise away.
        instance_dependence: Whether wrong labels that crowd in one place are taken for real.
    """

    highest_rate: float = attrs.field(
        default=USUAL_NOISE.highest_rate, validator=[_checks.not_negative, attrs.validators.lt(0.5)]
    )
    penalty: float = attrs.field(default=USUAL_NOISE.penalty, validator=_checks.not_negative)
    pair_rates: bool = attrs.field(default=True, validator=_checks.switch)
    iterations: int = attrs.field(default=5, validator=_checks.whole)
    curvature: bool = attrs.field(default=True, validator=_checks.switch)
    instance_dependence: bool = attrs.field(default=True, validator=_checks.switch)

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_LABELS])

    def fit(self, sample: Sample, cells: CellModel, start: Start, /) -> Screened:
        rows, form = sample.shared(LabelRows, cells), self._form
        allowed, fair = (rows.unflagged * (1 - each) for each in (start.removed, start.censored))
        fitter = sample.shared(
            NoiseFitter, rows, form, self.iterations, allowed, fair, start.fit.trust
        )
        if start.rough:
            found = fitter.first
            rule = _LabelRule(rows.standardizer, found.predictor, found.confusion, rows.known)
        else:
            found = fitter.best([other.trust for other in start.others], self.curvature)
            rule = self._rule(rows, found, allowed, fair)
        absurd = sample.dropped(sample.everyone * ~rows.block.is_absurd) / sample.total
        chances = rule.chances(rows.block, found.scores)
        chances = chances if chances @ sample.counts else start.fit.trust
        return Screened(
            _trust(chances),
            rule,
            {"confusion": found.confusion.matrix},
            chances=chances,
            plainly_bad=lambda: absurd + fitter.plainly_wrong(found),
            bad_share=of_labels(rows, found.scores, chances * (1 - start.removed), fair),
            grouped=start.removed,
        )

    @property
    def _form(self) -> NoiseForm:
        return NoiseForm(self.highest_rate, self.penalty, self.pair_rates)

    def _rule(self, rows: LabelRows, found: NoiseFit, allowed: Array, fair: Array) -> "_LabelRule":
        sample, block, confusion = rows.sample, rows.block, found.confusion
        truths, written = confusion.truths(found.scores, rows.labels)
        dependent = []
        # A wide table's predictor is too rough to tell dependence from chance.
        if self.instance_dependence and confusion.is_noisy and sample.is_tall:
            dependent = [*dependent_noises(rows, found.predictor, truths * fair[:, None])]
        right, cut = _right(block, truths, dependent), rows.most_extreme(written)
        is_back = (block.extremity > 0) & ~block.spoiled(cut)
        doubts = np.maximum(allowed, is_back) * (1 - right)
        wrong = float(rows.evidence @ doubts)
        real = 1 + max(sample.epsilon * rows.evidence.sum() - wrong, 0) / _UNSEEN
        floor = min(real / (real + wrong), _HIGHEST_FLOOR)
        lost, room = (1 - floor) * doubts * sample.counts, rows.spare(allowed)
        spared = quantile(right, lost, room / lost.sum()) * (1 - 1e-9) if lost.sum() > room else 1
        return _LabelRule(
            rows.standardizer, found.predictor, confusion, rows.known, dependent, cut, floor, spared
        )


@attrs.frozen(eq=False)
class _LabelRule:
    """A function of a row, so it judges a table of any size in one pass.

    Attributes:
        known: The classes that the predictor has seen.
        most_extreme: Flagged rows that are more so are dropped.
        floor: The least trust in a label.
        spared: Labels with a higher chance keep their trust, since ε leaves no room to drop them.
    """

    standardizer: Standardizer
    predictor: ClassPredictor
    confusion: Confusion
    known: Mask
    dependent: Sequence[DependentNoise] = ()
    most_extreme: float = np.inf
    floor: float = 0.0
    spared: float = 1.0

    def chances(self, block: LabelBlock, scores: Array | None = None) -> Array:
        """`scores` are for rows that the predictor has seen."""
        trust = np.where(block.spoiled(self.most_extreme), 0.0, 1.0)
        if not self.confusion.is_noisy:
            return trust
        scores = self.predictor(block) if scores is None else scores
        right = _right(block, self.confusion.truths(scores, block.labels)[0], self.dependent)
        is_spared = (right > self.spared) | ~self.known[block.labels]
        return np.where(is_spared, trust, trust * (self.floor + (1 - self.floor) * right))

    def __call__(self, problem: Problem) -> Array:
        blocks = self.standardizer.blocks(as_table(problem))
        return _trust(np.concatenate([self.chances(block) for _, block in blocks]))


def _trust(chances: Array) -> Array:
    return np.where(chances > _SURE, 1.0, chances)


def _right(block: LabelBlock, truths: Array, dependent: Sequence[DependentNoise]) -> Array:
    """The chance that each label is no random error."""
    right = truths[np.arange(len(truths)), block.labels]
    for noise in dependent:
        right += truths[:, noise.label] * (block.labels != noise.label) * noise.excess(block)
    return np.asarray(right.clip(max=1))
