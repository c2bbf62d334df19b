"""Runs the stages on the rows, or on a sample of them: cells, search, refit, diagnose."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from rsco_core import (
    Array,
    CellModel,
    CellScreen,
    Challenger,
    Conclusion,
    Contract,
    DataWarning,
    DescribedProblem,
    Diagnostic,
    Facts,
    GroupSearch,
    Outcome,
    OutlierModel,
    Plan,
    PluginError,
    Problem,
    Projector,
    Sample,
    Screened,
    Step,
    StreamingProblem,
    TabularProblem,
    Trust,
)
from rsco_plugins._learners.refit import refit
from rsco_plugins.screening import _guards
from rsco_plugins.screening._decision import Decision, Measured
from rsco_plugins.screening._emphasis import Emphasis
from rsco_plugins.screening._preparation import prepared
from rsco_plugins.screening._regret import trimmed_regrets
from rsco_plugins.screening._reweighting import reweighted
from rsco_plugins.screening._sample import Setup
from rsco_plugins.screening._tables import (
    SAMPLED_CELLS,
    as_table,
    is_table,
    sample_size,
    sample_weights,
)
from rsco_plugins.screening.sources import _run as sources

_ROUNDS = 3
_ADVICE = (
    "The last fit stopped short of its optimum. Standardize the columns or add a penalty; "
    'for a custom loss with kinks, use .method("projected-gradient").'
)


@attrs.frozen
class Stages:
    challengers: Sequence[Challenger]
    cells: CellScreen
    search: GroupSearch
    outliers: OutlierModel
    diagnostics: Sequence[Diagnostic]


def run(plan: Plan, stages: Stages, contract: Contract, domain: Projector) -> Outcome:
    problem, rounds = plan.problem, int(plan.facts.get("iterations", _ROUNDS))
    epsilon, remarks = plan.facts["epsilon"], list[str]()
    decision = Decision(functools.partial(_everyone, plan.start), plan.start)
    if epsilon:
        screen = functools.partial(_on_sample, stages, domain, _plain_facts(plan, contract), rounds)
        has_groups = "groups" in problem.offers
        decision = sources.decide(plan, domain, screen) if has_groups else screen(plan)
    if epsilon and callable(decision.trust):
        remarks.append("The bound holds for the fit to a sample; all rows were then judged alike.")
    if decision.in_bad_groups:
        remarks.append("The bound is for the rows of the sources that were kept.")
    if not decision.has_rivals:
        remarks.append("The search asked for no proposal, so the bound says nothing.")
    if "losses" not in problem.offers:
        remarks.append("The bound is for losses that were integrated numerically from gradients.")

    weights = _per_row(problem, decision.trust)
    trust = decision.trust if callable(weights) else weights
    fit = decision.exact or refit(problem, trust, domain, decision.w)
    plan.report(Step(rounds + 1, rounds + 1, fit.w, fit.gradient_norm, fit.kept))

    contamination, warnings = max(1 - fit.kept, 0.0), [*decision.warnings]
    if epsilon:
        (total, kept), *sums = decision.sums or _tallied(problem, decision.measured, fit.w, trust)
        conclusion = _concluded(plan, decision, fit.w, float(kept / total))
        contamination = max(conclusion.contamination, 0.0)
        warnings += _diagnosed(decision.measured, [each / total for each in sums], conclusion)
    of_groups = sources.weights(problem, decision, trust) if "groups" in problem.offers else {}
    return Outcome(
        fit.w,
        weights,
        fit.converged,
        advice=_ADVICE,
        warnings={str(warning): warning for warning in warnings}.values(),
        remarks=tuple(remarks),
        constants={
            "margin": decision.margin,
            "contamination": contamination,
            "contamination_lower": min(decision.bad_share[0], contamination),
            "contamination_upper": max(decision.bad_share[1], contamination),
        },
        findings={**decision.findings, **of_groups},
        loss=None if fit.loss is getattr(problem, "loss", None) else fit.loss,
    )


def _on_sample(
    stages: Stages, domain: Projector, facts: Facts, rounds: int, plan: Plan
) -> Decision:
    """The stages run where the rows are stored."""
    problem, reported = plan.problem, list[Step]()

    def report(step: Step) -> None:
        reported.append(step)
        plan.report(step)

    parts = stages.challengers, plan.estimator, domain, plan.start
    setup = Setup(*parts, facts, plan.rng, rounds, report)
    decide = functools.partial(_decide, stages, setup)
    size = sample_size(problem.dim)
    if not is_table(problem):
        decision = decide(problem)
    elif isinstance(problem, StreamingProblem) and size < problem.n_samples:
        job = functools.partial(_decide_if_even, decide, problem.n_samples)
        found = problem.on_sample(size, plan.rng, job)
        if isinstance(found, Emphasis):
            found = problem.on_sample(size, plan.rng, decide, found)
        decision = found
    else:
        decision = as_table(problem).on_sample(size, plan.rng, decide)
    for step in decision.steps[len(reported) :]:
        plan.report(step)
    return decision


def _decide_if_even(
    decide: Callable[[Problem], Decision], rows: int, sample: TabularProblem
) -> Decision | Emphasis:
    """Or, if the sample knows some levels too little, how to draw a better one."""
    return Emphasis.of(rows, sample) or decide(sample)


def _screened(stages: Stages, sample: Sample) -> tuple[CellModel, Screened]:
    screen, search = _guards.named(stages.cells), _guards.named(stages.search)

    def searched(found: object) -> tuple[CellModel, Screened]:
        cells = _guards.checked_cells(screen, found, sample.problem)
        reweight = functools.partial(reweighted, search, stages.outliers, sample, cells)
        answer = stages.search.search(sample, cells, reweight)
        return cells, _guards.checked_screened(search, answer, sample)

    cells, answer = searched(stages.cells.fit(sample))
    revised = cells.revised and cells.revised(sample.fit_one(answer.trust))
    return (cells, answer) if revised is None else searched(revised)


@np.errstate(all="ignore")  # Bad rows overflow, and get no trust.
def _decide(stages: Stages, setup: Setup, problem: Problem) -> Decision:
    screen, search, model = map(_guards.named, (stages.cells, stages.search, stages.outliers))
    with contextlib.closing(prepared(problem, setup)) as sample:
        cells, answer = _screened(stages, sample)
        rows = sample.total if sample.is_whole else sample.facts["n_samples"]
        if sample.facts["epsilon"] * rows < 1:
            everyone = functools.partial(_everyone, setup.origin)
            answer = attrs.evolve(answer, trust=sample.everyone.copy(), rule=everyone)

        fit, exact = sample.fit_one(answer.trust), None
        if sample.is_whole:
            exact = refit(problem, answer.trust, setup.domain, fit.w)
            fit = sample.assess(answer.trust, exact.w)

        measures = ((d, d.measure(sample, cells, answer, fit)) for d in stages.diagnostics)
        measured = [(diagnostic, found) for diagnostic, found in measures if found is not None]
        rivals = [*dict.fromkeys([*answer.rivals, *sample.proposed])]
        dropped = sample.dropped(answer.trust) / sample.total
        rule = functools.partial(_by_rule, f"rule of the {search} and the {model}", answer.rule)
        finders = f"the {screen}, {search} and {model}"
        bad = sample.dropped(answer.chances) / sample.total, answer.plainly_bad()
        return Decision(
            trust=answer.trust if exact else rule,
            rule=rule if "groups" in problem.offers else None,
            w=fit.w,
            exact=exact,
            margin=float(trimmed_regrets(sample, fit, rivals).max(initial=0)),
            has_rivals=bool(rivals),
            kept_bad=(bad[0] - dropped, bad[1] - dropped),
            bad_share=answer.bad_share or (0.0, sample.facts["epsilon"]),
            rows=rows,
            findings=_guards.joined_findings(finders, cells.findings, answer.findings),
            measured=measured,
            sums=_tally(measured, fit.w, answer.trust, problem) if exact else (),
            steps=sample.steps,
            warnings=sample.warnings,
        )


@np.errstate(all="ignore")
def _by_rule(authors: str, rule: Callable[[Problem], Array], block: Problem) -> Array:
    trust = _guards.checked_trust(authors, "trust", rule(block), block.n_samples)
    return trust * np.sign(as_table(block).features.sample_weight)


def _everyone(w: Array, block: Problem) -> Array:
    return np.sign(sample_weights(block, w))


def _per_row(problem: Problem, trust: Trust) -> Array | Callable[[], Array]:
    if not callable(trust):
        return trust
    return as_table(problem).per_row(trust) if is_table(problem) else trust(problem)


@np.errstate(all="ignore")
def _tally(measured: Measured, w: Array, trust: Trust, block: Problem) -> tuple[Array, ...]:
    """The weight of all rows and of the trusted ones, and then each diagnostic's sums."""
    trust, weights = trust(block) if callable(trust) else trust, sample_weights(block, w)
    sums = (
        _guards.of_kind(_guards.named(d), d.tally(m, block, w, trust), np.ndarray)
        for d, m in measured
    )
    return np.array([weights.sum(), weights @ trust]), *sums


def _tallied(problem: Problem, measured: Measured, w: Array, trust: Trust) -> tuple[Array, ...]:
    job = functools.partial(_tally, measured, w, trust)
    is_here = "mending" in problem.offers and not callable(trust)  # A sample would copy it all.
    if is_here or not is_table(problem):
        return job(problem)
    if callable(trust) and isinstance(problem, StreamingProblem):
        return problem.summed(job)
    size = SAMPLED_CELLS if callable(trust) else problem.n_samples
    return as_table(problem).on_sample(size, np.random.default_rng(0), job)


def _concluded(plan: Plan, decision: Decision, w: Array, kept: float) -> Conclusion:
    problem, epsilon = plan.problem, plan.facts["epsilon"]
    lost = decision.in_bad_groups
    expected, plainly = (1 - kept + (1 - lost) * share for share in decision.kept_bad)
    names = problem.names if isinstance(problem, DescribedProblem) else ()
    most = lost + (1 - lost) * epsilon
    shares = kept, plainly if plainly > most else min(expected, most), plainly
    return Conclusion(
        w, epsilon, decision.rows, names or range(problem.dim), *shares, in_bad_groups=lost
    )


def _diagnosed(
    measured: Measured, means: Sequence[Array], conclusion: Conclusion
) -> Iterator[DataWarning]:
    for (diagnostic, found), own in zip(measured, means, strict=True):
        name, warnings = _guards.named(diagnostic), diagnostic.warnings(found, own, conclusion)
        if not isinstance(warnings, Iterable):
            raise PluginError(f"The {name} must return or yield its warnings; got {warnings!r}.")
        yield from (_guards.of_kind(name, warning, DataWarning) for warning in warnings)


def _plain_facts(plan: Plan, contract: Contract) -> Facts:
    """Those that the components may read. The run's own are lazy, and hold the whole problem."""
    own = plan.estimator.contract
    names = {fact.name for fact in own.provides} | {need.name for need in own.requires} - {"sigma"}
    names |= {name for need in contract.requires for name in (need.name, *need.alternatives)}
    names |= {*plan.stated, "epsilon", "n_samples", "dim", "failure_probability", "diameter"}
    return {name: plan.facts[name] for name in names if name in plan.facts}
