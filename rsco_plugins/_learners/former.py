"""The exact fit of any problem under row weights."""

import attrs
import numpy as np

from rsco_core import Array, Gradients, Problem, Projector
from rsco_plugins._data.design import GRAM_LIMIT, Design
from rsco_plugins._learners.accelerated import Map, accelerated_descent
from rsco_plugins._learners.losses import RoundedKink, Squared
from rsco_plugins._learners.newton import Risk
from rsco_plugins._learners.stages import stages
from rsco_plugins._problems.former import LinearProblem

_DESCENT_STEPS = 10_000
# Conjugate gradients crawl on a sharper kink. This one leaves the risk within about 0.03%.
_WIDE_KINK = 0.02


@attrs.frozen
class Effort:
    """How far to go: Newton's relative gain, the rounding of a kink, and descent's gradient."""

    gain: float
    kink: float
    gradient: float


EXACT = Effort(gain=1e-14, kink=1e-4, gradient=1e-9)
ROUGH = Effort(gain=1e-4, kink=0.2, gradient=1e-4)


@attrs.frozen(eq=False)
class Fit:
    """`gradients` are all rows' at w; at a kink they are those of the rounded loss."""

    w: Array
    converged: bool
    gradients: Gradients


def refit(
    problem: Problem, trust: Array, domain: Projector, start: Array, effort: Effort = EXACT
) -> Fit:
    """Minimize the risk over the domain, with each row's sample weight multiplied by `trust`."""
    if isinstance(problem, LinearProblem):
        return _refit_linear(problem, trust, domain, start, effort)
    weights = trust * problem.gradients(start).sample_weight
    weights /= weights.sum()
    # From the domain's own start, since the tolerance is relative to the first gradient.
    w, converged = accelerated_descent(
        lambda w: problem.gradients(w).weighted_sum(weights),
        domain.project,
        domain.project(np.zeros(problem.dim)),
        effort.gradient,
        _DESCENT_STEPS,
    )
    return Fit(w, converged, problem.gradients(w))


def _refit_linear(
    problem: LinearProblem, trust: Array, domain: Projector, start: Array, effort: Effort
) -> Fit:
    model = problem._model
    weights = trust * model.sample_weight
    kink = effort.kink if model.design.width <= GRAM_LIMIT else max(effort.kink, _WIDE_KINK)

    def solve(design: Design, w: Array, project: Map | None) -> tuple[Array, bool, Risk]:
        risk = Risk(design, model.targets, Squared(), weights / weights.sum(), model.ridge)
        residuals, converged = np.zeros(len(weights)), False
        for loss in stages(model.loss, weights, residuals, kink, warm=bool(w.any())):
            # A rounded kink is only so exact, and solving it further would be wasted.
            gain = effort.gain
            if isinstance(loss, RoundedKink):
                gain = max(gain, (loss.width if loss.of_margin else kink) / 100)
            risk = attrs.evolve(risk, loss=loss)
            found = risk.minimize(w, gain, project=project)
            w, converged = found.w, found.converged
            residuals[:] = np.where(weights > 0, (model.targets - found.predictions)[:, 0], 0)
        return w, converged, risk

    # Columns far from zero are centred for the fit, and the intercept takes up the difference.
    shift = model.table.shift * model.design.intercept
    centered = attrs.evolve(model.design, shift=shift)
    w, converged, risk = solve(centered, _moved(model.unpack(start), shift), None)
    answer = model.pack(_moved(w, -shift))

    inside = domain.project(answer)
    if not np.array_equal(inside, answer):

        def project(w: Array) -> Array:
            return model.unpack(domain.project(model.pack(w)))

        # Centring changes only the intercepts, so it suits any domain that leaves them free.
        w = model.unpack(inside)
        lift = np.eye(len(w), 1, 1 - len(w)) * (1e9 + np.abs(w).max())
        if not all(np.allclose(project(v), v, rtol=1e-12) for v in (w + lift, w - lift)):
            centered, shift = model.design, 0 * shift
        w, converged, risk = solve(centered, _moved(w, shift), project)
        answer = domain.project(model.pack(_moved(w, -shift)))
    return Fit(answer, converged, attrs.evolve(model, loss=risk.loss).gradients(answer))


def _moved(w: Array, shift: Array) -> Array:
    """The same model, for columns from which `shift` was subtracted."""
    moved = w.copy()
    moved[-1] += shift @ w[: len(shift)]
    return moved
