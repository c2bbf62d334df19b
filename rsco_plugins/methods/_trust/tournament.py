"""Challengers propose fits, matches choose a safe start, and the law takes back what is real."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._statistics import quantile, quantiles
from rsco_plugins.methods._trust.law import Law, plainly_bad
from rsco_plugins.methods._trust.residuals import least_losses, precisions
from rsco_plugins.methods._trust.table import HUGE, Candidate, Table, Verdicts, Weighted

# The law is fitted again at most so often, until this share of the trust moves.
_LAW_ROUNDS, _SETTLED = 4, 0.002
# Clean rows can lose a match by about this many times ε of their mean loss.
_ALLOWANCE = 3.5
# And never by more than this many times the mean loss of the start, which no poison can raise.
_MOST_ALLOWED = 5.0
# A χ² with p degrees of freedom seldom exceeds p by more than this, for a small p.
_SPARE_PARAMETERS = 15
# A margin below this share of the allowance counts as none.
_NEGLIGIBLE = 0.5
# Far poison can make a good fit look wild, so extents count up to this ratio.
_WILDEST = 2.5


@attrs.frozen(eq=False)
class Answer:
    """Rows that `start` leaves out are trusted only if their misfit to it is at most `cut`."""

    law: Law
    verdicts: Verdicts
    first: tuple[Law, Verdicts]
    start: Candidate
    fit: Candidate
    cut: float

    def shares(self, table: Table) -> Array:
        """Of the rows that are bad in expectation, and of those that plainly are."""
        law, verdicts = self.law, self.verdicts
        chance = np.where(self.fit.trust < law.trust(verdicts), 0.0, law.chance(verdicts))
        plainly, fit = plainly_bad(table, *self.first), self.start
        if plainly > table.room:  # So many get into the start too, but not into its better half.
            for _ in range(2):
                fit = table.fit(table.without(table.probable, fit.misfits, table.total), fit)
            plainly = plainly_bad(table, *Law.of(table, fit))
        return np.asarray(np.divide([table.dropped(chance.astype(float)), plainly], table.total))

    def of_any_rows(self) -> Callable[[Problem], Array]:
        kept = self.start.misfits[self.start.trust > 0].max()
        return functools.partial(_trust, self.law, self.start.w, max(self.cut, kept))


@np.errstate(all="ignore")
def _trust(law: Law, start: Array, cut: float, block: Problem) -> Array:
    assert isinstance(block, TabularProblem)
    trust = law.trust(law.judge(block)) * np.sign(block.features.sample_weight)
    if cut < np.inf:
        least = least_losses(block.loss, block.targets) * precisions(block)
        trust *= block.row_losses(block.predictions(start)) - least <= cut
    return trust


def margins(table: Weighted[Candidate], fit: Candidate, rivals: Sequence[Candidate]) -> Array:
    """The most that each rival gains a row, on the fit's own rows less any εn of them."""
    present = np.flatnonzero(fit.trust)
    weights = (fit.trust * table.counts)[present]
    gains = (fit.losses - np.array([rival.losses for rival in rivals]))[:, present]
    kept = max(weights.sum() - table.budget, 1)
    cuts = -quantiles(-gains.T, weights, kept / weights.sum())
    return np.asarray(cuts + np.maximum(gains - cuts[:, None], 0) @ weights / kept)


class Tournament:
    def __init__(self, table: Table, challenge: Callable[[Candidate], Iterable[Array]]) -> None:
        self._table, self._challenge = table, challenge
        self._rivals: list[Candidate] = []
        self._starts: list[Candidate] = []
        self._margins: dict[Candidate, list[float]] = {}
        sampling = (table.problem.dim + _SPARE_PARAMETERS) * table.repeats / table.total
        self._allowance = _ALLOWANCE * table.epsilon / (1 - 2 * table.epsilon) + sampling

    def rounds(self) -> Iterator[Answer]:
        """The best answer after each round, until one loses no match by more than a trifle."""
        table, starts, answers = self._table, self._starts, dict[Candidate, Answer]()
        target = table.fit(table.plain)
        proposed = [target, table.fit(table.without(table.plain, table.sizes))]
        while True:
            proposed += [table.fit(trust, target) for trust in self._challenge(target)]
            if (
                starts
                or not table.is_calm(target)
                or any(self._differ(target, p) for p in proposed)
            ):
                trimmed = [
                    table.fit(table.without(table.plain, p.misfits, table.trimmable), p)
                    for p in proposed
                ]
            else:  # Nothing is in dispute.
                trimmed = [target]
            self._rivals = list(dict.fromkeys([*self._rivals, *proposed, *trimmed]))
            starts += trimmed
            untried = [s for s in starts if all(self._differ(s, a.start) for a in answers.values())]
            if not untried:
                return
            answer = self._judged(self._best(untried))
            target, proposed = answer.fit, []
            answers[target] = answer
            yield answers[self._best([*answers])]
            if answer.cut == np.inf and self.margin(target) <= self._negligible(answer.start):
                return

    def margin(self, fit: Candidate) -> float:
        """By how much it loses its worst match."""
        known = self._margins.setdefault(fit, [0.0])
        if len(known) <= len(self._rivals):
            known += margins(self._table, fit, self._rivals[len(known) - 1 :]).tolist()
        return max(known)

    def _negligible(self, start: Candidate) -> float:
        noise = self._table.mean(start.misfits, start.trust)
        return _NEGLIGIBLE * self._allowance * noise + self._table.exact

    def _differ(self, one: Candidate, other: Candidate) -> bool:
        """Whether the rows that either trusts can tell them apart."""
        moves = (np.sqrt(one.misfits) - np.sqrt(other.misfits)) ** 2
        return self._table.mean(moves, np.maximum(one.trust, other.trust)) > self._negligible(other)

    def _best(self, fits: Sequence[Candidate]) -> Candidate:
        """A margin cannot see a fit that is wild on the rows it drops, so its extent counts too."""
        if len(fits) == 1:
            return fits[0]
        slack = min(map(self._negligible, self._starts))
        extents = {fit: self._table.extent(fit) for fit in fits}
        most = _WILDEST * min(extents.values())
        return min(fits, key=lambda fit: (self.margin(fit) + slack) * min(extents[fit], most))

    def _judged(self, start: Candidate) -> Answer:
        table, fit, before = self._table, start, start.trust
        for index in range(_LAW_ROUNDS):
            (law, verdicts), earlier, before = Law.of(table, fit), before, fit.trust
            fit = table.fit(law.trust(verdicts) * table.everyone, fit)
            if index == 0:  # Later laws may have been widened by the rows that they let in.
                first = law, verdicts
                limit = self._limit(start, fit.trust / (1 + verdicts.variances))
            if table.counts @ np.abs(fit.trust - before) < _SETTLED * table.total:
                break
            if index and table.counts @ np.abs(fit.trust - earlier) < _SETTLED * table.total:
                # Two rows can excuse each other in turn for ever. Then each keeps its lower trust.
                if table.dropped(lower := np.minimum(fit.trust, before)) <= table.room:
                    fit = table.fit(lower, fit)
                break
        return Answer(law, verdicts, first, start, *self._fallen_back(start, fit, limit))

    def _limit(self, start: Candidate, real: Array) -> float:
        """The margin that an answer may have, if these rows are real."""
        table = self._table
        # A fit looks better on its own rows than it is.
        rows = (table.total - table.dropped(start.trust)) / table.repeats
        spare = max(1 - table.problem.dim / rows, 1e-9)
        most = _MOST_ALLOWED * table.mean(start.misfits, start.trust) / spare**2
        allowed = min(self._allowance * table.mean(start.misfits, real), most)
        return self.margin(start) + allowed + table.exact

    def _fallen_back(
        self, start: Candidate, fit: Candidate, limit: float
    ) -> tuple[Candidate, float]:
        """Rows that the start left out go again, the worst first, while there is room."""
        table, cut = self._table, np.inf
        doubted = (fit.trust - start.trust).clip(0) * table.counts
        spare = table.room - table.dropped(np.maximum(fit.trust, 1 - table.probable))
        last = quantile(start.misfits, doubted + 1 / HUGE, 1 - spare / max(doubted.sum(), 1))
        while self.margin(fit) > limit and cut > last and np.any(fit.trust > start.trust):
            cut = max(start.misfits[fit.trust > start.trust].max() / 2, last)
            trust = np.where(start.misfits <= cut, fit.trust, np.minimum(fit.trust, start.trust))
            fit = table.fit(trust, start)
        return fit, cut
