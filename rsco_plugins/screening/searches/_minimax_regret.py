"""A start like least trimmed squares: the subset fit whose worst trimmed regret is least."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Candidate, CellModel, Contract, Problem, Sample, Screened, Start
from rsco_plugins import _checks
from rsco_plugins._statistics import quantile
from rsco_plugins.challengers import GradientFilter
from rsco_plugins.screening._regret import trimmed_regrets
from rsco_plugins.screening._residuals import least_losses
from rsco_plugins.screening._settling import is_settled
from rsco_plugins.screening._tables import HUGE, NEEDS_RESIDUALS, as_table, is_table, precisions
from rsco_plugins.screening.searches._starting_rows import CustomStartingRows, StartingRows

# No ranking is perfect, and one bad row that stays can hide the rest.
_SURPLUS = 1.15
# Clean rows can have a regret of about this many times ε of their mean loss.
_ALLOWANCE = 3.5
# Beyond this allowance, which is that of ε = 0.3, the cap grows with it.
_CAPPED = 2.75
# A χ² with p degrees of freedom seldom exceeds p by more than this, for a small p.
_SPARE_PARAMETERS = 15
# A regret below this share of the allowance counts as none: two trimmings of clean rows differ so.
_NEGLIGIBLE = 0.5
# It is the allowance at no more than this ε, or a generous one would make any dispute look small.
_USUAL_EPSILON = 0.12
# A variance that exceeds its ratio so many times counts again, by its fourth root.
_ABSURD = 100
# The start with the least regret is trimmed anew at most so often.
_CONCENTRATIONS = 4
# The ends of a curve add about so many times its share of the start's loss.
_ENDS_OF_A_CURVE = 3.0


@attrs.frozen(kw_only=True)
class MinimaxRegret:
    """Starts from the trimmed fit that no other beats by much, whichever εn rows are left out.

    Args:
        rounds: At most so many, if that is fewer than the run allows.
        variance_ratio: A start's regret is multiplied by the variance of its predictions, which
            counts up to this many times the least, unless it is absurd. Far poison can make a good
            fit look wild.
        fall_back: Whether to drop rows again while the regret exceeds the start's by more than
            the allowance.
        cap: The allowance is at most this many mean losses of the tightest start, which no
            poison can raise.
    """

    rounds: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(_checks.whole)
    )
    variance_ratio: float = attrs.field(
        default=1.5, validator=[_checks.positive, attrs.validators.ge(1)]
    )
    fall_back: bool = attrs.field(default=True, validator=_checks.switch)
    cap: float = attrs.field(default=5.0, validator=_checks.positive)

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_RESIDUALS])

    def search(
        self, sample: Sample, cells: CellModel, reweight: Callable[[Start], Screened], /
    ) -> Screened:
        selection = _Selection(self, sample, cells, reweight)
        rounds = min(self.rounds or sample.rounds, sample.rounds)
        for best in itertools.islice(selection.rounds(), rounds):
            sample.report(best.fit)
        fit, screened, start = best.fit, best.screened, best.start
        chances = np.where(fit.trust < screened.trust, 0.0, screened.chances)
        if sample.is_whole and "only_proposes" not in sample.facts:
            # The user's own estimator has the last word, if its fit has no more regret.
            (kept,) = GradientFilter().propose(sample.contest(fit, _SURPLUS))
            if sample.dropped(kept) <= sample.room:
                fit = min(fit, sample.fit_one(kept, fit), key=selection.regret)
        rule, cut = screened.rule, max(best.cut, start.misfits[start.trust > 0].max())
        if cut < np.inf and is_table(sample.problem):
            rule = functools.partial(_within, rule, start.w, cut)
        return attrs.evolve(
            screened, trust=fit.trust, rule=rule, chances=chances, rivals=selection.rivals
        )


def _within(rule: Callable[[Problem], Array], start: Array, cut: float, block: Problem) -> Array:
    table = as_table(block)
    least = least_losses(table.loss, table.targets) * precisions(table)
    return np.asarray(rule(block) * (table.row_losses(table.predictions(start)) - least <= cut))


@attrs.frozen(eq=False)
class _Round:
    """Rows that `start` leaves out are in the `fit` only if their misfit to it is at most `cut`."""

    start: Candidate
    screened: Screened
    fit: Candidate
    cut: float


class _Selection:
    def __init__(
        self,
        options: MinimaxRegret,
        sample: Sample,
        cells: CellModel,
        reweight: Callable[[Start], Screened],
    ) -> None:
        self._options, self._sample, self._reweight = options, sample, reweight
        kind = StartingRows if is_table(sample.problem) else CustomStartingRows
        self._rows: StartingRows | CustomStartingRows = kind(sample, cells.flags)
        self.rivals: list[Candidate] = []
        self._starts: list[Candidate] = []
        self._regrets: dict[Candidate, list[float]] = {}
        self._variance = functools.cache(self._rows.variance)
        sampling = (sample.problem.dim + _SPARE_PARAMETERS) * sample.repeats / sample.total
        self._allowance, self._trifle = (
            _ALLOWANCE * epsilon / (1 - 2 * epsilon) + sampling
            for epsilon in (sample.epsilon, min(sample.epsilon, _USUAL_EPSILON))
        )

    def rounds(self) -> Iterator[_Round]:
        """The best so far after each round, until one has only a trifle of regret."""
        sample, rows, starts, done = (
            self._sample,
            self._rows,
            self._starts,
            dict[Candidate, _Round](),
        )
        current = sample.fit_one(rows.plain)
        proposed = [current, *(sample.fit_one(sample.without(rows.plain, s)) for s in rows.sizes)]
        challenged: list[Candidate] = []
        while True:
            if not any(is_settled(sample, each, current) for each in challenged):
                proposed += sample.proposals(sample.contest(current, _SURPLUS))
                challenged.append(current)
            if (
                starts
                or not rows.is_calm(current)
                or any(self._differ(current, p) for p in proposed)
            ):
                trimmed = self._trimmed(proposed)
            else:  # Nothing is in dispute.
                trimmed = [current]
            self.rivals = list(dict.fromkeys([*self.rivals, *proposed, *trimmed]))
            starts += trimmed
            untried = [s for s in starts if all(self._differ(s, tried) for tried in done)]
            if not untried:
                return
            untried += self._concentrated(min(untried, key=self.regret))
            last = self._reweighted(self._best(untried))
            current, proposed = last.fit, []
            done[last.start] = last
            yield self._best_round(done)
            if last.cut == np.inf and self.regret(current) <= self._negligible(last.start):
                return

    def regret(self, fit: Candidate) -> float:
        """Its worst trimmed regret to the rivals so far."""
        known = self._regrets.setdefault(fit, [0.0])
        known += trimmed_regrets(self._sample, fit, self.rivals[len(known) - 1 :]).tolist()
        return max(known)

    def _negligible(self, start: Candidate) -> float:
        noise = self._sample.mean(start.misfits, start.trust)
        return _NEGLIGIBLE * self._trifle * noise + self._sample.tolerance

    def _differ(self, one: Candidate, other: Candidate) -> bool:
        """Whether the rows that either trusts can tell them apart."""
        moves, rows = (
            np.sqrt(one.misfits) - np.sqrt(other.misfits),
            np.maximum(one.trust, other.trust),
        )
        return self._sample.mean(moves**2, rows) > self._negligible(other)

    def _trimmed(self, fits: Sequence[Candidate]) -> list[Candidate]:
        sample, rows = self._sample, self._rows
        return sample.fit(
            [sample.without(rows.plain, f.misfits, rows.trimmable) for f in fits], fits
        )

    def _concentrated(self, start: Candidate) -> list[Candidate]:
        """More starts. One that still holds bad rows has a large loss, which allows much regret."""
        found = [start]
        for _ in range(_CONCENTRATIONS if len(self._starts) > 1 else 0):
            if not self._differ(tighter := self._trimmed(found[-1:])[0], found[-1]):
                break
            found.append(tighter)
        self._starts += found[1:]
        self.rivals += found[1:]
        return found[1:]

    def _best(
        self, starts: Sequence[Candidate], regret: Callable[[Candidate], float] | None = None
    ) -> Candidate:
        """Regret cannot see a fit that is wild on the rows it drops, so its variance counts too."""
        if len(starts) == 1:
            return starts[0]
        # A tight cluster can shrink the loss of a wild start, but not that of the tamest.
        tamest, regret = min(self._starts, key=self._variance), regret or self.regret
        slack = self._negligible(tamest) * self._allowance / self._trifle
        most = self._options.variance_ratio * min(map(self._variance, starts))

        def cost(start: Candidate) -> float:
            excess = self._variance(start) / most
            return float((regret(start) + slack) * min(excess, max(excess / _ABSURD, 1) ** 0.25))

        return min(starts, key=cost)

    def _best_round(self, done: Mapping[Candidate, _Round]) -> _Round:
        """Their answers judge only between a tame start and one with clearly less regret.

        For the answer that takes most real rows back has the most regret.
        """
        starts, least = [], np.inf
        for start in sorted(done, key=self._variance):
            if self.regret(start) + self._negligible(start) < least:
                starts.append(start)
                least = self.regret(start)
        return done[self._best(starts, lambda start: self.regret(done[start].fit))]

    def _reweighted(self, start: Candidate) -> _Round:
        screened = self._reweight(Start(start))
        limit = self._limit(start, screened) if self._options.fall_back else np.inf
        fit = self._sample.fit_one(screened.trust, start)
        return _Round(start, screened, *self._fallen_back(start, fit, limit))

    def _limit(self, start: Candidate, screened: Screened) -> float:
        """The regret that an answer may have."""
        sample = self._sample
        # A fit looks better on its own rows than it is.
        rows = (sample.total - sample.dropped(start.trust)) / sample.repeats
        spare = max(1 - sample.problem.dim / rows, 1e-9)
        loss = sample.mean(start.misfits, start.trust)
        # Where the model fits exactly, all regret comes of the penalty.
        penalty = _penalty(sample.problem, start)
        allowed = self._allowance * sample.mean(start.misfits, screened.inliers)
        # As ε nears a half, so does any fit's regret grow without bound.
        cap = self._options.cap * max(self._allowance / _CAPPED, 1)
        least = min(sample.mean(each.misfits, each.trust) for each in self._starts)
        allowed = min(allowed, cap * least / spare**2)
        allowed += _ENDS_OF_A_CURVE * screened.smooth_misfit * loss + self._trifle * penalty
        return self.regret(start) + allowed + sample.tolerance

    def _fallen_back(
        self, start: Candidate, fit: Candidate, limit: float
    ) -> tuple[Candidate, float]:
        """Rows that the start left out go again, the worst first, while there is room."""
        sample, cut = self._sample, np.inf
        doubted = (fit.trust - start.trust).clip(0) * sample.counts
        spare = sample.room - sample.dropped(np.maximum(fit.trust, 1 - self._rows.unflagged))
        last = quantile(start.misfits, doubted + 1 / HUGE, 1 - spare / max(doubted.sum(), 1))
        while self.regret(fit) > limit and cut > last and np.any(fit.trust > start.trust):
            cut = max(start.misfits[fit.trust > start.trust].max() / 2, last)
            trust = np.where(start.misfits <= cut, fit.trust, np.minimum(fit.trust, start.trust))
            fit = sample.fit_one(trust, start)
        return fit, cut


def _penalty(problem: Problem, fit: Candidate) -> float:
    if not is_table(problem):
        return 0.0
    table, best = as_table(problem), int(fit.misfits.argmin())
    return float(table.losses(fit.w)[best] - table.row_losses(fit.predictions)[best])
