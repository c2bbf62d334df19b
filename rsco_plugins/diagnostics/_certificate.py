"""A bound on the excess risk of any answer. docs/guarantees.md has the proof."""

import math
from collections.abc import Sequence, Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Contract,
    Default,
    Facts,
    Guarantee,
    Outcome,
    Plan,
    Problem,
    Projector,
    Requirement,
    Solver,
)
from rsco_plugins import _checks
from rsco_plugins._filter.spread import Spread
from rsco_plugins._rates import changed, sample_size, sampling_error
from rsco_plugins._statistics import length
from rsco_plugins.estimators import EvidenceFilter
from rsco_plugins.estimators._classes import SIGMA_OVER_FIRST, class_labels

_PROBE_DISTANCE = 1e8


@attrs.frozen(slots=False)
class Certificate:
    """The excess risk over the domain is at most `measured + assumed`.

    Attributes:
        measured: The most that the robust gradient at w promises anywhere in the domain.
        assumed: What that gradient's error can hide, if ε and `sigma` are right.
        sigma: The bound on the clean gradients' deviation at w that `assumed` rests on.
    """

    measured: float
    assumed: float
    sigma: float

    @property
    def bound(self) -> float:
        return self.measured + self.assumed


def certify(
    problem: Problem,
    w: object,
    *,
    epsilon: float,
    projector: Projector,
    sigma: float | None = None,
    failure_probability: float = 0.05,
    seed: int | np.random.Generator | None = 0,
) -> Certificate:
    """Bounds how much the clean risk at w exceeds its least value in the domain.

    Args:
        problem: Convex losses.
        w: An answer of any method.
        epsilon: The largest fraction of the rows that may be an adversary's.
        projector: A bounded domain. Both terms grow with its size.
        sigma: A bound on the clean gradients' standard deviation at w, in any direction. If left
            out, it is that of the rows that the `evidence` filter keeps.
        failure_probability: τ, for the sampling error.
        seed: The same seed gives the same result.
    """
    _checks.number("epsilon", epsilon, high=0.5)
    builder = Solver.builder().projector(projector).method(_Certify(w))
    builder = builder.assume(epsilon=epsilon, sigma=sigma, failure_probability=failure_probability)
    found = builder.build().solve(problem, seed=seed).constants
    return Certificate(found["measured"], found["assumed"], found["sigma"])


@attrs.frozen(eq=False)
class _Certify:
    """A method, so that the solver checks the problem and the domain as in any run."""

    w: object
    contract: ClassVar[Contract] = Contract(
        [Requirement("diameter", "give a bounded projector, such as Ball(radius=...)")]
    )

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [Default("projector", None, ""), Default("estimator", EvidenceFilter(), "")]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(None, "")

    def run(self, plan: Plan, /) -> Outcome:
        w, facts = _checks.point(self.w, plan.problem.dim), plan.facts
        if not np.isfinite(w).all():
            raise ValueError(f"w must be finite; got NaN or infinity at {np.isfinite(w).argmin()}.")
        if class_labels(plan.problem) is not None:
            first = _filtered(plan, 0 * w, facts)[0].deviation
            facts = changed(facts, harmless_deviation=SIGMA_OVER_FIRST * first)
        kept, weights, share = _filtered(plan, w, facts)
        sigma = plan.stated.get("sigma", kept.deviation)

        # The kept rows and the clean ones share all but this much of their weight.
        apart = max(facts["epsilon"] + 1 - share, 0.0)
        shift = (sigma + kept.deviation) * math.sqrt(apart / (1 - apart)) if apart < 1 else math.inf
        reach = facts["diameter"] + length(w - plan.projector.project(w))
        # Weights may not be counts, and a mean that few rows hold is as unsure as theirs.
        shares = plan.problem.gradients(w).sample_weight
        shares = shares / shares.sum()
        facts = changed(facts, sample_size=min(sample_size(facts), 1 / float(shares @ shares)))
        terms = {
            "measured": _gap(kept.mean, w, plan.projector, reach),
            "assumed": (shift + sigma * sampling_error(facts)) * reach if reach else 0.0,
            "sigma": sigma,
        }
        return Outcome(w, weights, converged=True, constants=terms)


def _filtered(plan: Plan, w: Array, facts: Facts) -> tuple[Spread, Array, float]:
    """The spread of the kept gradients, each row's weight, and the share of all that is kept."""
    gradients = plan.problem.gradients(w)
    weights = plan.estimator.estimate(gradients, facts, plan.rng).weights
    mass = weights * gradients.sample_weight / gradients.sample_weight.sum()
    return Spread.under(gradients, mass, plan.rng), weights, float(mass.sum())


def _gap(gradient: Array, w: Array, domain: Projector, reach: float) -> float:
    """The largest gradient · (w − u) in the domain, which a far point's projection nearly finds."""
    if not gradient.any():
        return 0.0
    direction = gradient / length(gradient)
    lowest = domain.project(w - _PROBE_DISTANCE * reach * direction)
    return max(float(gradient @ (w - lowest)), 0.0) + length(gradient) * reach / _PROBE_DISTANCE
