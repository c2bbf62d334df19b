"""Judges the sources, screens the rows of the honest ones, and judges the sources again."""

import copy
import functools
from collections.abc import Callable
from typing import cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    GroupedProblem,
    Plan,
    Problem,
    Projector,
    StreamingProblem,
    Trust,
)
from rsco_plugins._data.groups import totals_by_group
from rsco_plugins._statistics import Mask
from rsco_plugins.data_warnings import SuspectGroupsWarning, UnjudgedGroupsWarning
from rsco_plugins.screening._decision import Decision
from rsco_plugins.screening._tables import as_table, is_regression
from rsco_plugins.screening.sources._judge import Judge
from rsco_plugins.screening.sources._panel import FEWEST_ROWS, FOLDS, Panel

_SCREENINGS = 3
# The rows are screened again if this share of ε has changed sides.
_CHANGED = 0.25
# Log odds at which a source is bad beyond doubt.
_PLAIN = 5.0


@np.errstate(all="ignore")  # Bad rows overflow, and get no trust.
def decide(plan: Plan, domain: Projector, screen: Callable[[Plan], Decision]) -> Decision:
    """`screen` decides on the rows of a plan's problem."""
    table, epsilon = cast(GroupedProblem, plan.problem), plan.facts["epsilon"]
    # Its own stream, so that the rows of honest sources are screened as they are without groups.
    panel = Panel(as_table(table), rng := copy.deepcopy(plan.rng))
    judge = _first_verdict(panel, functools.partial(Judge, panel, domain, plan.start, epsilon, rng))
    if isinstance(judge, str):
        decision, warning = screen(plan), UnjudgedGroupsWarning(reason=judge)
        return attrs.evolve(decision, warnings=[*decision.warnings, warning])
    for _ in range(_SCREENINGS):
        is_out = judge.trust == 0
        rest = table.without_groups(np.flatnonzero(is_out)) if is_out.any() else table
        decision = screen(attrs.evolve(plan, problem=rest))
        plan = attrs.evolve(plan, report=lambda step: None)
        if callable(decision.trust):
            judge.review(decision.trust(judge.held.sample))
        else:
            judge.review(decision.trust[panel.rows[judge.held.rows]])
        if panel.shares @ (is_out != (judge.trust == 0)) < _CHANGED * epsilon:
            break
    if np.any(is_out | (judge.trust < 1)):
        trust = _joined(table, decision, judge.trust, is_out)
        decision = attrs.evolve(decision, trust=trust, exact=None, sums=())
    warnings = [*decision.warnings]
    if (spared := np.flatnonzero((judge.odds > _PLAIN) & (judge.trust == 1))).size:
        names = tuple(str(table.group_names[at]) for at in spared[np.argsort(-judge.odds[spared])])
        share = float(panel.shares @ (judge.odds > 0))
        warnings.append(SuspectGroupsWarning(groups=names, share=share, epsilon=epsilon))
    # The lower end counts the sources that are plainly bad, and the upper one all that may be.
    lower, upper = (
        1 - float(1 - panel.shares @ (judge.odds > odds)) * (1 - of_rows)
        for odds, of_rows in zip((_PLAIN, -_PLAIN / 2), decision.bad_share, strict=True)
    )
    findings = {"group_weights": judge.trust, "group_odds": judge.odds}
    w = judge.held.w
    is_biased = judge.held.is_shrunk or not np.array_equal(domain.project(w.copy()), w)
    if not judge.held.is_used.all() or (is_biased and is_regression(table)):
        findings["group_fit"] = w
    return attrs.evolve(
        decision,
        in_bad_groups=float(panel.shares @ (1 - judge.trust)),
        bad_share=(lower, upper),
        findings={**decision.findings, **findings},
        warnings=warnings,
    )


def _first_verdict(panel: Panel, judged: Callable[[], Judge]) -> Judge | str:
    """Or the reason why there is none."""
    if (count := int(panel.can_be_judged.sum())) < FOLDS:
        return f"it takes {FOLDS} that have {FEWEST_ROWS} rows or more, and there are {count}"
    if not panel.varies:
        return "the target is constant within each"
    judge, labels = judged(), panel.table.labels
    if labels is not None and not np.ptp(labels[panel.by_row(judge.trust) * panel.weights > 0]):
        return "all but a few of them have one and the same class"
    return judge


def _joined(table: GroupedProblem, decision: Decision, of_sources: Array, is_out: Mask) -> Trust:
    """A row's trust is its own times its source's. The rule judges the rows that came back."""
    if callable(decision.trust):
        return functools.partial(_by_source, of_sources, decision.trust)
    trust, groups = decision.trust, table.groups
    if decision.rule and (is_back := is_out & (of_sources > 0)).any():
        found = as_table(table).per_row(decision.rule)
        trust = np.where(is_back[groups], found() if callable(found) else found, trust)
    return np.asarray(trust * of_sources[groups])


def _by_source(of_sources: Array, rule: Callable[[Problem], Array], block: Problem) -> Array:
    return np.asarray(rule(block) * of_sources[cast(GroupedProblem, block).groups])


def weights(problem: Problem, decision: Decision, trust: Trust) -> dict[str, Array]:
    job = functools.partial(_kept, trust)
    if callable(trust) and isinstance(problem, StreamingProblem):
        totals, kept = problem.summed(job)
    else:
        totals, kept = job(problem)
    found = after_rows(decision.findings.get("group_weights", 1), totals, kept)
    odds = decision.findings.get("group_odds", np.full(len(found), -np.inf))
    return {"group_weights": found, "group_odds": odds}


def after_rows(trust: Array | float, totals: Array, kept: Array) -> Array:
    """A source that has lost most of its rows one by one is trusted as far as those are."""
    shares = kept / np.where(totals > 0, totals, 1)
    return np.where(shares < 1 / 2, shares, trust)


def _kept(trust: Trust, block: Problem) -> tuple[Array, ...]:
    grouped, weights = cast(GroupedProblem, block), as_table(block).features.sample_weight
    groups, count = grouped.groups, len(grouped.group_names)
    trusted = weights * (trust(block) if callable(trust) else trust)
    return tuple(totals_by_group(count, groups, each) for each in (weights, trusted))
