"""The rows of a classifier's sample, as all stages that work on labels see them."""

import functools

import numpy as np

from rsco_core import Array, Candidate, CellModel, Sample
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.blocks import LabelBlock, Standardizer, leads, scores_of
from rsco_plugins.screening._labels.confusion import Confusion
from rsco_plugins.screening._labels.evidence import CLEARLY
from rsco_plugins.screening._labels.predictor import ClassFitter
from rsco_plugins.screening._labels.scored import NoisyLabels
from rsco_plugins.screening._labels.terms import CurvatureTerms, straight_terms
from rsco_plugins.screening._profiles import CellProfile, OffsetProfile
from rsco_plugins.screening._tables import as_table, class_count, labels_of


class LabelRows:
    """Get it by `sample.shared(LabelRows, cells)`, so that all stages use one `left_out`.

    Attributes:
        known: For each class, whether the sample has rows of it.
        unflagged: 1 for each row without flagged cells.
        evidence: The counts in independent rows, which are fewer if most rows come in copies.
        left_out: Gives leave-one-out scores, by a logistic fit to the rows of any trust.
    """

    def __init__(self, sample: Sample, cells: CellModel) -> None:
        table, profile = as_table(sample.problem), sample.shared(CellProfile)
        self.sample, self.labels, self.classes = sample, labels_of(table), class_count(table)
        offsets = sample.shared(OffsetProfile.of)
        self.standardizer = Standardizer(profile.ranges, offsets, cells.rule, sample.is_tall)
        self.block = block = LabelBlock.of(
            profile.standard, offsets.standard(table), self.labels, cells.flags, slice(None)
        )
        self.known = self.by_class(sample.everyone) > 0
        choices = (sample.everyone * ~marks for marks in (block.extremity > 0, block.is_absurd))
        self.unflagged = next((trust for trust in choices if self.can_fit(trust)), sample.everyone)
        self.evidence = sample.counts / sample.repeats
        self.left_out = ClassFitter(sample, block, straight_terms(sample))
        self._spoiled = self._spoiled_weight()

    @functools.cached_property
    def curvature_terms(self) -> CurvatureTerms | None:
        return CurvatureTerms.of(self.sample, self.block, self.unflagged)

    @functools.cached_property
    def curved(self) -> ClassFitter | None:
        """Like `left_out`, with curvature terms; unless the rows are too few."""
        terms = self.curvature_terms
        return ClassFitter(self.sample, self.block, terms) if terms else None

    def scores(self, fit: Candidate) -> Array:
        return scores_of(fit.predictions)

    def leads(self, fit: Candidate) -> Array:
        return leads(self.scores(fit), self.labels)

    def by_class(self, trust: Array) -> Array:
        return np.bincount(self.labels, trust * self.sample.counts, self.classes).astype(np.float64)

    def largest_classes(self, trust: Array) -> Indices:
        """The two with most of these rows, if they have any."""
        sizes = self.by_class(trust)
        return np.argsort(-sizes)[: min(2, np.count_nonzero(sizes))]

    def can_fit(self, trust: Array) -> bool:
        """Whether it keeps half of the rows, and some of every class."""
        lost = (self.by_class(trust) == 0) & self.known
        return self.sample.dropped(trust) <= self.sample.total / 2 and not lost.any()

    def spare(self, trust: Array) -> float:
        """The room that is left. Flagged rows take none unless they are known to be spoiled."""
        dropped = self.sample.dropped(np.maximum(trust, 1 - self.unflagged))
        return max(self.sample.room - self._spoiled - dropped, 0)

    def calibrated(self, scores: Array, trust: Array) -> Confusion:
        """The model of these rows' labels at these scores, if some labels are random."""
        most = self.sample.room / self.sample.total
        return NoisyLabels(self.labels, trust * self.evidence, most).uniform([scores])[0]

    def most_extreme(self, written: Array) -> float:
        """The extremity beyond which most labels are no better than a guess.

        Real tails are flagged too, but their labels make sense. `written` are the labels' chances.
        """
        block, shares = self.block, np.array([[0.5], [1.0]])
        rows = np.flatnonzero(block.extremity * ~block.is_absurd * self.sample.counts)
        rows = rows[np.argsort(-block.extremity[rows])]
        sizes = np.append(block.extremity[rows], 0)
        ratios = np.log(1 - shares + shares / self.classes / written[rows]) * self.evidence[rows]
        nats = np.cumsum(ratios, axis=1) * (sizes[1:] < sizes[:-1])
        if nats.max(initial=0) <= CLEARLY + np.log1p(self.evidence[rows].sum()) / 2:
            return np.inf
        last = nats.max(axis=0).argmax()
        return float(np.sqrt(sizes[last] * sizes[last + 1]))

    def _spoiled_weight(self) -> float:
        """Of the rows that a first fit condemns. They use up ε, so fewer others can be bad."""
        if not self.sample.dropped(self.unflagged):
            return 0.0
        scores = self.left_out(self.unflagged)[0]
        written = self.calibrated(scores, self.unflagged).chances(scores, self.labels)[1]
        return float(self.sample.counts @ self.block.spoiled(self.most_extreme(written)))
