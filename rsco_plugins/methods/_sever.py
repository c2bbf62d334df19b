"""SEVER (Diakonikolas, Kamath, Kane, Li, Steinhardt and Stewart, 2019), the baseline."""

from collections.abc import Sequence, Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, Contract, Default, Gradients, Guarantee, Outcome, Plan, Requirement
from rsco_plugins._learners.former import refit
from rsco_plugins._statistics import largest
from rsco_plugins.estimators._pruning import sketched_distances
from rsco_plugins.estimators._spread import Spread
from rsco_plugins.methods._refitting import ADVICE, classes_of, first_trust, report
from rsco_plugins.projectors import Unconstrained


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
        epsilon, classes = plan.facts["epsilon"], classes_of(plan.problem)
        rounds = int(plan.facts.get("iterations", 2 if classes else 4)) if epsilon else 0
        trust = first_trust(plan.problem, epsilon)
        fit = refit(plan.problem, trust, plan.projector, plan.start)
        weight = fit.gradients.sample_weight
        share = 2 * epsilon
        if classes:
            rarest = min(weight[members].sum() for members in classes) / weight.sum()
            share = min(epsilon / rarest, 0.4)

        for index in range(1, rounds + 1):
            for members in classes or [weight > 0]:
                present = np.where(members, weight * trust, 0.0)
                scores = _scores(fit.gradients, present, plan.rng)
                trust[largest(scores, present, min(share / rounds, 0.5) * present.sum())] = 0
            fit = refit(plan.problem, trust, plan.projector, fit.w)
            report(plan, index, rounds, fit, trust)
        return Outcome(fit.w, trust * np.sign(weight), fit.converged, advice=ADVICE)


def _scores(gradients: Gradients, weights: Array, rng: np.random.Generator) -> Array:
    if not weights.any():
        return weights
    unit = float(sketched_distances(gradients, rng)[weights > 0].max()) or 1.0
    spread = Spread(gradients, weights, unit, rng)
    scores = np.abs(spread.offsets(spread.widest(1)[1][:, 0]))
    return np.argsort(np.argsort(scores)).astype(np.float64)  # Ranks, so that copies can part.
