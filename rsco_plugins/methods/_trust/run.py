"""Examines the rows, or a sample of them, and fits those that are trusted."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from rsco_core import Array, Challenger, Facts, Outcome, Plan, Problem, Step, TabularProblem, Trust
from rsco_plugins._learners.refit import refit
from rsco_plugins.methods._labels.inquiry import LabelInquiry
from rsco_plugins.methods._trust.audit import Audit
from rsco_plugins.methods._trust.emphasis import Emphasis
from rsco_plugins.methods._trust.examiner import Decision, Examiner
from rsco_plugins.methods._trust.inquiry import Inquiry, decide
from rsco_plugins.methods._trust.regression import ResidualInquiry
from rsco_plugins.methods._trust.table import everyone

_T = TypeVar("_T")

_ROUNDS = 3
# Enough rows to see a group of a thousandth of them, and to fit each parameter well.
_SAMPLE, _CELLS, _ROWS_A_PARAMETER = 6000, 200_000, 20
_ADVICE = (
    "The last fit stopped short of its optimum. Standardize the columns or add a penalty; "
    'for a custom loss with kinks, use .method("projected-gradient").'
)


@runtime_checkable
class _Stored(Protocol):
    """What the built-in tables can do beyond `TabularProblem`."""

    def summed(
        self, job: Callable[[TabularProblem], tuple[Array, ...]], /
    ) -> tuple[Array, ...]: ...

    def on_sample(
        self,
        size: int,
        rng: np.random.Generator,
        job: Callable[[TabularProblem], _T],
        /,
        emphasis: Callable[[Problem], Array] | None = None,
    ) -> _T: ...


def run(plan: Plan, challengers: Sequence[Challenger]) -> Outcome:
    problem, rounds = plan.problem, int(plan.facts.get("iterations", _ROUNDS))
    decision, warnings = Decision(everyone, plan.start, None, 0.0), list[str]()
    if epsilon := plan.facts["epsilon"]:
        decision, warnings = _examine(plan, challengers, rounds)

    trust, fit, remarks = decision.trust, decision.fit, []
    if epsilon and callable(trust):
        remarks.append("The bound holds for the fit to a sample; all rows were then judged alike.")
    weights = _per_row(plan, trust)
    chosen = trust if callable(weights) else weights
    if fit is None:
        fit = refit(problem, chosen, plan.projector, decision.w)
    plan.report(Step(rounds + 1, rounds + 1, fit.w, fit.gradient_norm, fit.kept))

    share = 1 - fit.kept
    if (audit := decision.audit) is not None:
        sums = decision.sums or _tallied(problem, audit, fit.w, chosen)
        share = audit.share(sums, epsilon)
        warnings += audit.warnings(sums, fit.w, epsilon)
    if "losses" not in problem.offers:
        remarks.append("The bound is for losses that were integrated numerically from gradients.")
    return Outcome(
        fit.w,
        weights,
        fit.converged,
        advice=_ADVICE,
        warnings=tuple(dict.fromkeys(warnings)),
        remarks=tuple(remarks),
        constants={"margin": decision.margin, "contamination": max(share, 0.0)},
        findings=audit.findings if audit else {},
        loss=None if fit.loss is getattr(problem, "loss", None) else fit.loss,
    )


def _tallied(problem: Problem, audit: Audit, w: Array, trust: Trust) -> tuple[Array, ...]:
    if not callable(trust):
        return audit.tally(problem, w, trust)

    def tally(block: Problem) -> tuple[Array, ...]:
        return audit.tally(block, w, trust(block))

    if isinstance(problem, _Stored):
        return problem.summed(tally)
    return cast(TabularProblem, problem).on_sample(_CELLS, np.random.default_rng(0), tally)


def _examine(
    plan: Plan, challengers: Sequence[Challenger], rounds: int
) -> tuple[Decision, list[str]]:
    facts, problem, reported = _plain_facts(plan, challengers), plan.problem, list[Step]()
    examiner = Examiner(
        challengers, plan.estimator, plan.projector, plan.start, facts, plan.rng, rounds
    )

    def report(step: Step) -> None:
        reported.append(step)
        plan.report(step)

    examiner.report, job = report, functools.partial(_examined, examiner)
    if "features" in problem.offers:
        size = max(min(_SAMPLE, _CELLS // problem.dim), _ROWS_A_PARAMETER * problem.dim)
        table = cast(TabularProblem, problem)
        if isinstance(table, _Stored) and size < problem.n_samples:
            found = table.on_sample(size, plan.rng, functools.partial(_examined_if_even, examiner))
            if isinstance(found, Emphasis):
                found = table.on_sample(size, plan.rng, job, found)
        else:
            found = table.on_sample(size, plan.rng, job)
    else:
        found = job(problem)
    decision, steps, warnings = found
    for step in steps[len(reported) :]:
        plan.report(step)
    return decision, warnings


_Examined = tuple[Decision, list[Step], list[str]]


@np.errstate(all="ignore")  # Bad rows overflow, and get no trust.
def _examined(examiner: Examiner, problem: Problem) -> _Examined:
    has_labels = "features" in problem.offers and cast(TabularProblem, problem).labels is not None
    inquiry: Inquiry = (LabelInquiry if has_labels else ResidualInquiry)(examiner, problem)
    return decide(inquiry, examiner, problem), examiner.steps, examiner.warnings


def _examined_if_even(examiner: Examiner, sample: TabularProblem) -> _Examined | Emphasis:
    """Or, if the sample knows some levels too little, how to draw a better one."""
    return Emphasis.of(examiner.facts["n_samples"], sample) or _examined(examiner, sample)


def _plain_facts(plan: Plan, challengers: Sequence[Challenger]) -> Facts:
    """Those that the components may read. The run's own are lazy, and hold the whole problem."""
    own = plan.estimator.contract
    names = {fact.name for fact in own.provides} | {need.name for need in own.requires} - {"sigma"}
    names |= {need.name for challenger in challengers for need in challenger.contract.requires}
    names |= {*plan.stated, "epsilon", "n_samples", "dim", "failure_probability", "diameter"}
    return {name: plan.facts[name] for name in names if name in plan.facts}


def _per_row(plan: Plan, trust: Trust) -> Array | Callable[[], Array]:
    if not callable(trust):
        return trust
    if "features" in plan.problem.offers:
        return cast(TabularProblem, plan.problem).per_row(trust)
    return trust(plan.problem)
