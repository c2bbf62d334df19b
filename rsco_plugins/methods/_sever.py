"""SEVER (Diakonikolas, Kamath, Kane, Li, Steinhardt and Stewart, 2019), the baseline."""

from collections.abc import Sequence, Set
from typing import ClassVar, cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    Contract,
    Default,
    Gradients,
    Guarantee,
    Outcome,
    Plan,
    Problem,
    Requirement,
    Step,
    TabularProblem,
)
from rsco_plugins._filter.pruning import sketched_distances
from rsco_plugins._filter.spread import Spread
from rsco_plugins._learners.refit import refit
from rsco_plugins._statistics import Mask, largest
from rsco_plugins.methods._absurd_rows import without_absurd_rows
from rsco_plugins.projectors import Unconstrained

_ADVICE = (
    "The last fit stopped short of its optimum. Standardize the columns or add a penalty; "
    'for a custom problem with kinks, use .method("projected-gradient").'
)


@attrs.frozen
class Sever:
    """Fits exactly, drops the rows whose gradients stand out along the widest direction, repeats.

    As in its authors' experiments, a regression takes 4 rounds that drop ε/2 of the rows each.
    A classifier takes 2, and each drops from every class a share of ε/2 over the rarest class's
    frequency, up to a fifth. `.iterations(r)` spreads the same total over r rounds.
    """

    contract: ClassVar[Contract] = Contract(requires=[Requirement("epsilon")])

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [Default("projector", Unconstrained(), "no domain was given")]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(
            None,
            "SEVER's own analysis needs a good set that is uniform in w (Assumption 5), "
            "and is of a randomized variant.",
        )

    def run(self, plan: Plan, /) -> Outcome:
        problem, epsilon = plan.problem, plan.facts["epsilon"]
        weight = problem.gradients(plan.start).sample_weight
        classes = _classes(problem, weight)
        rounds = int(plan.facts.get("iterations", 2 if classes else 4)) if epsilon else 0
        trust = without_absurd_rows(problem, weight, epsilon)
        fit = refit(problem, trust, plan.projector, plan.start)
        share = 2 * epsilon
        if classes:
            rarest = min(weight[members].sum() for members in classes) / weight.sum()
            share = min(epsilon / rarest, 0.4)

        for index in range(1, rounds + 1):
            gradients = problem.gradients(fit.w)
            for members in classes or [weight > 0]:
                present = np.where(members, weight * trust, 0.0)
                scores = _scores(gradients, present, plan.rng)
                trust[largest(scores, present, min(share / rounds, 0.5) * present.sum())] = 0
            fit = refit(problem, trust, plan.projector, fit.w)
            plan.report(Step(index, rounds, fit.w, fit.gradient_norm, fit.kept))
        return Outcome(fit.w, trust * np.sign(weight), fit.converged, advice=_ADVICE)


def _classes(problem: Problem, weight: Array) -> list[Mask]:
    """The rows of each class that has any weight; nothing unless the problem is a classifier."""
    labels = cast(TabularProblem, problem).labels if "features" in problem.offers else None
    return [] if labels is None else [labels == label for label in np.unique(labels[weight > 0])]


def _scores(gradients: Gradients, weights: Array, rng: np.random.Generator) -> Array:
    if not weights.any():
        return weights
    unit = float(sketched_distances(gradients, rng)[weights > 0].max()) or 1.0
    spread = Spread(gradients, weights, unit, rng)
    scores = np.abs(spread.offsets(spread.widest(1)[1][:, 0]))
    return np.argsort(np.argsort(scores)).astype(np.float64)  # Ranks, so that copies can part.
