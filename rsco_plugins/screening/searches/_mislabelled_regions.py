"""Takes out of a tall table the regions whose wrong labels harm the fit to the other rows."""

from collections.abc import Callable, Iterator
from typing import ClassVar

import attrs
import numpy as np
import scipy

from rsco_core import Array, Candidate, CellModel, Contract, Sample, Screened, Start
from rsco_plugins import _checks
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import quantile, quantiles
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening._labels.blocks import leads
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._tables import NEEDS_LABELS
from rsco_plugins.screening.searches._candidate_regions import CandidateRegion, ranked
from rsco_plugins.screening.searches._removal import Group, Removal, challenged, concluded

# The penalty on each right label in a region, since many labels fit a model that is merely wrong.
_OTHER_ROW = 0.7
# The share of wrong labels in a region that takes rows of a small class: real rows mingle.
_PURE = 0.85
_REFITS, _SPOTS = 6, 32


@attrs.frozen(kw_only=True)
class MislabelledRegions:
    """Removes one region of mostly wrong labels after another, while the labels become likelier.

    It makes the sample dense, so it is for a tall table.

    Args:
        least_gain: The nats that all labels must gain if a region goes, and those outside it too.
        boundary_share: The share of wrong labels in the boundary that goes with a region.
    """

    least_gain: float = attrs.field(default=5.0, validator=_checks.positive)
    boundary_share: float = attrs.field(
        default=0.15, validator=[_checks.not_negative, attrs.validators.lt(1)]
    )

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_LABELS])

    def search(
        self, sample: Sample, cells: CellModel, reweight: Callable[[Start], Screened], /
    ) -> Screened:
        rows = sample.shared(LabelRows, cells)
        return concluded(rows, _RegionSearch(self, rows).rounds(), reweight)


@attrs.frozen(eq=False)
class _TestedRegion:
    """A candidate with its boundary, the fit to the `rest`, and what the labels `gain` by it."""

    candidate: CandidateRegion
    rest: Candidate
    gain: float


class _RegionSearch:
    def __init__(self, options: MislabelledRegions, rows: LabelRows) -> None:
        self._options, self._rows, self._sample = options, rows, rows.sample
        self._lengths = np.linalg.norm(dense(rows.block.cells), axis=1)
        self._likelihoods: dict[Candidate, float] = {}

    def rounds(self) -> Iterator[Removal]:
        sample, outside, groups = self._sample, self._rows.unflagged, list[Group]()
        rivals = [current := sample.fit_one(outside)]
        while True:
            proposed, before = challenged(sample, current), current
            rivals = list(dict.fromkeys([*rivals, *proposed, *self._own_subset_fits(current)]))
            # Only the last search tells what is too large: a smaller region may explain as much.
            tested, too_large = self._best(current, rivals)
            while tested:
                rivals.append(current := tested.rest)
                groups = [*groups, tested.candidate.region]
                outside = outside * ~tested.candidate.inside
                tested, too_large = self._best(current, rivals)
            yield Removal(current, groups, outside, proposed, too_large)
            if current is before:
                return

    def _own_subset_fits(self, current: Candidate) -> list[Candidate]:
        """A tight or a far group holds the fit in place unless all of it is left out."""
        sample, rows, cells = self._sample, self._rows, dense(self._rows.block.cells)
        weights, order = current.trust * sample.counts, ranked(current.misfits, current.trust)
        # A spot's rows have about one loss, so even steps in the order of losses hit it.
        steps = (np.arange(_SPOTS) + 0.5) / _SPOTS * weights.sum()
        centers = cells[order[np.searchsorted(np.cumsum(weights[order]), steps)]]
        distances = scipy.spatial.distance.cdist(cells, centers)
        radii = quantiles(distances, weights, sample.budget / sample.total / 4)
        trusts = [sample.without(current.trust, -distances[:, radii.argmin()], ROOM)]
        labels = rows.largest_classes(current.trust * current.misfits)
        trusts += [self._without_outermost(current, label) for label in labels]
        trusts = [*filter(rows.can_fit, trusts)]
        return sample.fit(trusts, [current] * len(trusts))

    def _without_outermost(self, fit: Candidate, label: int) -> Array:
        keys = np.where(self._rows.labels == label, self._lengths, -1)
        return self._sample.without(fit.trust, keys, ROOM)

    def _best(
        self, current: Candidate, rivals: list[Candidate]
    ) -> tuple[_TestedRegion | None, float]:
        """The region to remove next; and the share of the rows in one that ε has no room for."""
        sample, rows, found, too_large = self._sample, self._rows, list[_TestedRegion](), 0.0
        for core in self._cores(current, rivals):
            tested = self._tested(current, core)
            if tested.gain <= self._options.least_gain or not self._stands(tested):
                continue
            if self._is_a_curve(current, tested.candidate):
                continue
            if sample.counts @ tested.candidate.wrong <= rows.spare(current.trust):
                found.append(tested)
            else:
                too_large = max(too_large, sample.dropped(tested.rest.trust) / sample.total)
        best = max(found, key=lambda each: each.gain, default=None)
        if best and self._may_outnumber(current, best.candidate):
            # The poison may also fit better than the real rows, so of two groups the purer goes.
            wrong, weights = best.candidate.wrong, current.trust * rows.evidence
            apart = [t for t in found if t is best or not any(t.candidate.wrong & wrong)]
            best = max(apart, key=lambda t: t.candidate.evidence / (weights @ t.candidate.wrong))
        return best, too_large

    def _cores(self, current: Candidate, rivals: list[Candidate]) -> Iterator[CandidateRegion]:
        """The regions that are worth a test, from the clearest that the rivals point at."""
        rows, weights = self._rows, current.trust * self._rows.evidence
        regions = filter(None, (CandidateRegion.of(rows, current, rival) for rival in rivals))
        distinct = {r.wrong.tobytes(): r for r in sorted(regions, key=lambda r: -r.evidence)}
        # A fit to part of a group can mislead, so the fit to the rest must find it again.
        trusts = [current.trust * ~first.wrong for first in [*distinct.values()][:_REFITS]]
        for rest in self._sample.fit(trusts, [current] * len(trusts)):
            if core := CandidateRegion.of(rows, current, rest):
                is_mixed = weights @ core.wrong < _PURE * weights @ core.inside
                if not (is_mixed and self._may_outnumber(current, core)):
                    yield core

    def _may_outnumber(self, current: Candidate, candidate: CandidateRegion) -> bool:
        """Whether poison could be most of the region's classes, so that real rows look wrong."""
        sizes = self._rows.by_class(current.trust)[self._rows.labels[candidate.wrong]]
        return bool(sizes.max() <= 2 * self._sample.budget)

    def _tested(self, current: Candidate, core: CandidateRegion) -> _TestedRegion:
        """Its gain is in log likelihood, if the labels in the core follow a rule of their own."""
        sample, rows, weights = self._sample, self._rows, current.trust * self._rows.evidence
        rest = sample.fit_one(current.trust * ~core.wrong, current)
        candidate, inside = core.with_boundary(
            rows, current, self._scores(rest), self._options.boundary_share
        )
        rest = sample.fit_one(current.trust * ~candidate.wrong, rest)
        wrong, right = weights * core.wrong, float(weights @ (core.inside & ~core.wrong))
        inside -= _entropy(np.array([wrong.sum(), right])) + _OTHER_ROW * right
        # Wrong labels may all be one class, or all be the runner-up.
        ranks = np.argmax(np.argsort(-rows.scores(rest), axis=1) == rows.labels[:, None], axis=1)
        inside -= min(
            _entropy(np.bincount(each, wrong).astype(float)) for each in (ranks, rows.labels)
        )
        after = self._likelihood(rest, others := current.trust * ~candidate.inside)
        # A rule of their own explains any rows better, so those that harm no others stay.
        theirs, ours = (self._stated(self._scores(fit), others) for fit in (rest, current))
        if theirs <= ours + self._options.least_gain:
            return _TestedRegion(candidate, rest, 0.0)
        return _TestedRegion(candidate, rest, inside + after - self._own_likelihood(current))

    def _scores(self, fit: Candidate) -> Array:
        """A hinge's scores are no log odds, so a logistic fit to the same rows stands in."""
        return self._rows.left_out(fit.trust)[0]

    def _own_likelihood(self, fit: Candidate) -> float:
        if fit not in self._likelihoods:
            self._likelihoods[fit] = self._likelihood(fit, fit.trust)
        return self._likelihoods[fit]

    def _likelihood(self, fit: Candidate, trust: Array) -> float:
        return self._rows.calibrated(self._scores(fit), trust).likelihood

    def _stated(self, scores: Array, trust: Array) -> float:
        """The log likelihood with no calibration, since a fit that is too unsure is harmed too."""
        logs = scipy.special.log_softmax(scores, axis=1)
        return float((trust * self._rows.evidence) @ logs[np.arange(len(logs)), self._rows.labels])

    def _is_a_curve(self, current: Candidate, candidate: CandidateRegion) -> bool:
        """Whether a curved fit explains the region, and the other rows better than a straight one.

        Not among the outermost rows, where a curve follows any labels.
        """
        rows, wrong = self._rows, self._rows.evidence * candidate.wrong
        far = quantile(self._lengths, rows.evidence, 1 - self._sample.budget / self._sample.total)
        if np.average(self._lengths > far, weights=wrong) > 1 / 2 or not rows.curved:
            return False
        scores, others = rows.curved(current.trust)[0], current.trust * ~candidate.inside
        gain = self._stated(scores, others) - self._stated(rows.left_out(others)[0], others)
        is_explained = np.average(leads(scores, rows.labels) > 0, weights=wrong) > 1 / 2
        return bool(is_explained and gain > self._options.least_gain)

    def _stands(self, tested: _TestedRegion) -> bool:
        """The removal may not rest on so few far rows, or so small a class, as may be poison."""
        sample, rows = self._sample, self._rows
        given = rows.scores(tested.rest).argmax(axis=1)
        label = int(np.bincount(given, sample.counts * tested.candidate.wrong).argmax())
        trust, is_wrong = self._without_outermost(tested.rest, label), given != label
        if rows.by_class(trust)[label] > 0:
            is_wrong = rows.leads(sample.fit_one(trust, tested.rest)) < 0
        return bool(np.average(is_wrong, weights=sample.counts * tested.candidate.wrong) > 1 / 2)


def _entropy(counts: Array) -> float:
    return float(-scipy.special.xlogy(counts, counts / counts.sum()).sum())
