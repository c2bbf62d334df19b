"""The inquiry into a classifier's rows: groups go to the tournament, and noise to the law."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, cast

import numpy as np

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins.methods._labels.backdoors import backdoors
from rsco_plugins.methods._labels.clusters import Clusters
from rsco_plugins.methods._labels.judge import Hearing, straight_terms
from rsco_plugins.methods._labels.law import Group, Trial
from rsco_plugins.methods._labels.notices import LabelAudit
from rsco_plugins.methods._labels.odd import spoiled_weight
from rsco_plugins.methods._labels.regions import Regions
from rsco_plugins.methods._labels.table import LabelTable, Reading
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.examiner import Examiner
from rsco_plugins.methods._trust.table import HUGE, Candidate
from rsco_plugins.methods._trust.tournament import margins

# A proposal is only a witness, so it may leave out more than any answer. In a wide table it must
# have room for real clusters too: this share of the rows.
_SURPLUS, _WIDE_SHARE = 1.6, 0.1


class _Search(Protocol):
    """Sets groups of rows apart.

    Attributes:
        outside: 1 for each probable row that lies in none, with a right label or not.
        too_large: The share of the rows that would have gone if ε had left room; or 0.
    """

    outside: Array
    too_large: float

    @property
    def groups(self) -> Sequence[Group]: ...

    def rounds(self) -> Iterator[Reading]: ...

    def trial(self, held: Reading) -> Trial:
        """Of the rows outside, once `held` is the last round's fit."""


class LabelInquiry:
    """Leaving out a classifier's errors always makes it look better, so margins decide nothing."""

    def __init__(self, examiner: Examiner, problem: Problem) -> None:
        setting = examiner.domain, examiner.start, examiner.epsilon(problem)
        self.table = table = LabelTable(cast(TabularProblem, problem), *setting)
        self._examiner, self._hearing = examiner, Hearing(table, straight_terms(table))
        table.spoiled = spoiled_weight(table, self._hearing)
        self._held = table.fit(table.probable)
        self._rivals, self._proposed = [self._held], list[Reading]()
        search = Regions if table.reader.is_tall else Clusters
        self._search: _Search = search(table, self._hearing, self._challenge)

    def rounds(self) -> Iterator[Reading]:
        for held in self._search.rounds():
            self._held = held
            yield held

    def answer(self) -> tuple[Candidate, Callable[[Problem], Array]]:
        table, held, search = self.table, self._held, self._search
        trial = search.trial(held)
        found = trial.finding([rival.trust for rival in self._proposed])
        law = trial.law(found, search.groups)
        trust = law.trust(table.page, found.scores) * (table.everyone - table.probable + held.trust)
        fit = table.fit(trust if table.can_fit(trust) else held.trust, held)
        plainly = table.dropped(table.everyone * ~table.page.is_absurd) / table.total
        plainly += search.too_large + trial.plainly_wrong(found)
        self._shares = np.array([table.dropped(fit.trust) / table.total, plainly])
        return fit, law

    def margin(self, fit: Candidate) -> float:
        return float(margins(self.table, fit, self._rivals).max(initial=0))

    def audit(self, fit: Candidate, rows: float) -> Audit:
        table = self.table
        kept_bad = self._shares - table.dropped(fit.trust) / table.total
        regret, grouped = 1.0, table.probable - self._held.trust
        if grouped.any():
            with_groups = table.fit(np.maximum(fit.trust, grouped), fit)
            ours, theirs = (table.mean(f.misfits, with_groups.trust) for f in (fit, with_groups))
            regret = ours / max(theirs, 1 / HUGE)
        reader = table.reader
        findings = reader.indicators.findings(
            np.array([reader.extras.low[0], reader.extras.high[0]])
        )
        return LabelAudit(
            kept_bad, rows, regret, findings, reader.ranges, (*backdoors(table, fit),)
        )

    def _challenge(self, target: Reading) -> list[Reading]:
        examiner, table = self._examiner, self.table
        least = 0 if table.reader.is_tall else _WIDE_SHARE * table.total / table.budget
        contest = examiner.contest(table, target, table.views(target), max(_SURPLUS, least))
        self._proposed = [table.fit(trust, target) for trust in examiner.proposals(table, contest)]
        self._rivals = list(dict.fromkeys([*self._rivals, *self._proposed]))
        return self._proposed
