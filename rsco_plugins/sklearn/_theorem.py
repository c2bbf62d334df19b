"""Runs the paper's method for an estimator: in white variables, on a ball that holds the answer."""

from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Builder,
    Change,
    Contract,
    Facts,
    LinkedLoss,
    Problem,
    Projector,
    Provision,
    Proximal,
    Result,
    RobustMeanEstimator,
    Solver,
    Survey,
)
from rsco_plugins._learners.variables import Variables
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import length
from rsco_plugins.preconditioners import Whiten
from rsco_plugins.preconditioners._changed import ChangedProblem
from rsco_plugins.preconditioners._whiten import MOST_DIMENSIONS
from rsco_plugins.projectors import Ball
from rsco_plugins.sklearn._settings import DEFAULT_ESTIMATOR, Assumptions, usual_solver

# The radius is so many times a pilot's distance, plus that one's error. It must be tight, since the
# filter takes a classifier's errors for poison, and the fit then sharpens until the ball stops it.
_MARGIN, _DEVIATIONS = 1.25, 3.0
_CAVEAT = (
    "The domain is a ball in those variables, about the model without slopes. Its radius, {:.3g}, "
    "was chosen from a pilot fit to the same rows."
)


@attrs.frozen(eq=False)
class _WhiteBall:
    """The domain, in which ‖matrix⁻¹ (w − center)‖ ≤ radius."""

    matrix: Array
    inverse: Array
    center: Array
    radius: float

    def _diameter(self, facts: Facts) -> float:
        return 2 * self.radius * float(np.linalg.norm(self.matrix, 2))

    contract: ClassVar[Contract] = Contract(
        provides=[Provision("diameter", _diameter), Provision("ball")]
    )

    def project(self, w: Array, /) -> Array:
        """The nearest point in the new variables, where all steps are taken."""
        excess = length(self.inverse @ (w - self.center)) / self.radius
        return w if excess <= 1 else self.center + (w - self.center) / excess


@attrs.frozen
class _Rounding:
    """The change of variables that makes the domain round."""

    domain: _WhiteBall

    contract: ClassVar[Contract] = Contract()

    def change(self, problem: Problem, proximal: Proximal, survey: Survey, /) -> Change:
        domain = self.domain
        variables = Variables(survey.start, domain.matrix, domain.inverse)
        ball = Ball(domain.radius, variables.new(domain.center))
        changed = ChangedProblem(problem, variables)
        return Change(
            domain.matrix, changed, lambda v, step: ball.project(v), diameter=2 * domain.radius
        )


def suits(problem: LinearProblem, domain: Projector | None) -> bool:
    """A user's constraint and an L1 penalty have no simple form in white variables."""
    return domain is None and not problem.l1_weights.any() and problem.dim <= MOST_DIMENSIONS


def completed(
    estimator: RobustMeanEstimator | str, assumptions: Assumptions, problem: LinearProblem
) -> tuple[RobustMeanEstimator | str, Assumptions]:
    """With what a theorem needs, unless the user has stated a constant of the risk."""
    if assumptions.keys() & {"smoothness", "lipschitz", "second_moment"}:
        return estimator, assumptions
    name = "smoothness" if "smoothness" in problem.offers else "lipschitz"
    estimator = "filtering" if estimator == DEFAULT_ESTIMATOR else estimator
    return estimator, {**assumptions, name: "estimate"}


def solved(
    builder: Builder,
    problem: LinearProblem,
    has_intercept: bool,
    epsilon: float,
    seed: int | np.random.Generator | None,
    solve: Callable[[Solver], Result],
) -> Result:
    """The builder has all but a domain and a preconditioner."""
    domain = _domain(problem, has_intercept, epsilon, seed)
    solver = builder.projector(domain).preconditioner(_Rounding(domain)).build()
    result = solve(solver)
    caveats = *result.guarantee.caveats, _CAVEAT.format(domain.radius)
    return attrs.evolve(result, guarantee=attrs.evolve(result.guarantee, caveats=caveats))


@np.errstate(all="ignore")  # Bad rows overflow, and have no trust.
def _domain(
    problem: LinearProblem,
    has_intercept: bool,
    epsilon: float,
    seed: int | np.random.Generator | None,
) -> _WhiteBall:
    screening = usual_solver(epsilon, None)
    pilot, origin = screening.solve(problem, seed=seed, warn=lambda _: None), np.zeros(problem.dim)
    survey = Survey(epsilon, origin, np.asarray, np.inf, np.random.default_rng(0))
    matrix = Whiten().change(problem, lambda w, step: w, survey).matrix
    rows, inverse = problem.features, np.asarray(np.linalg.inv(matrix), np.float64)
    shares = pilot.weights * rows.sample_weight / (pilot.weights @ rows.sample_weight)
    center = np.zeros((problem.dim // rows.shape[1], rows.shape[1]))
    if has_intercept:
        center[:, -1] = pilot.w.reshape(center.shape) @ rows.weighted_sum(shares)
    noise = 1.0
    if problem.labels is None and not isinstance(problem.loss, LinkedLoss):
        errors = np.where(shares > 0, problem.targets - problem.predictions(pilot.w), 0)
        noise = length(errors * np.sqrt(shares))
    error = noise * (np.sqrt(epsilon) + _DEVIATIONS * np.sqrt(problem.dim * (shares @ shares)))
    radius = _MARGIN * length(inverse @ (pilot.w - center.ravel())) + float(error)
    return _WhiteBall(matrix, inverse, center.ravel(), radius or 1.0)
