"""The checks for smoothers, schedules and methods."""

import math
import warnings

import numpy as np

from rsco_core._components import Smoother, StepSchedule
from rsco_core._errors import ConvergenceWarning
from rsco_core._method import Method
from rsco_core._solver import Solver
from rsco_core.testing._harness import STANDARD, Location, OffCenterBall, Subject, examined

_DRAWS = 4000
_HORIZONS = 10


def check_smoother(smoother: Smoother, /, *, dim: int = 5, **assumptions: float) -> None:
    """Checks that offsets are seeded, independent, centred, and as short as it claims.

    `"smoothing_radius"` bounds every offset, and `"smoothing_length"` their root mean square.
    If it provides `"smoothness"`, the smoothed risk L|w₁| must be that smooth at its kink.
    """
    with examined("smoother", smoother, assumptions) as subject:
        facts = subject.facts(dim)
        draw = subject.guard.perturbation(facts)
        offsets = draw(_DRAWS, np.random.default_rng(0))
        subject.expect(
            np.array_equal(offsets, draw(_DRAWS, np.random.default_rng(0))),
            "gave two sets of offsets for the same seed.",
        )
        subject.expect(
            len(np.unique(offsets, axis=0)) > _DRAWS / 2,
            "repeats offsets; draw one for each sample.",
        )
        subject.expect(
            np.all(np.abs(offsets.mean(axis=0)) <= 5 * offsets.std(axis=0) / math.sqrt(_DRAWS)),
            "draws offsets whose mean is not zero, which shifts the optimum.",
        )
        longest, radius = (
            np.linalg.norm(offsets, axis=1).max(),
            facts.get("smoothing_radius", np.inf),
        )
        subject.expect(
            longest <= radius * (1 + 1e-9),
            f"drew an offset of length {longest:.3g}, and its smoothing_radius is {radius:.3g}.",
        )
        typical = math.sqrt(np.mean(np.sum(offsets**2, axis=1)))
        subject.expect(
            typical <= 1.1 * facts.get("smoothing_length", np.inf),
            f"draws offsets of typical length {typical:.3g}, beyond its smoothing_length.",
        )
        if subject.provides("smoothness"):
            # Within the middle fifth of the offsets, the slope of L|w₁| changes by 2L/5.
            width = 2 * np.quantile(np.abs(offsets[:, 0]), 0.2)
            subject.expect(
                2 * facts["lipschitz"] / 5 <= 1.2 * facts["smoothness"] * width,
                f"claims a smoothness of {facts['smoothness']:.3g}, but leaves a sharper kink.",
            )


def check_schedule(schedule: StepSchedule, /, **assumptions: float) -> None:
    """Checks that steps are positive, finite and fixed.

    If it provides a `"horizon"`, ten horizons of descent must reach the rate σD√ε.
    """
    with examined("schedule", schedule, assumptions) as subject:
        sizes = _sizes(subject)
        subject.expect(min(sizes) > 0, "returned a step of zero.")
        subject.expect(sizes == _sizes(subject), "gave two sizes for one step.")
        if subject.provides("horizon"):
            _check_horizon(
                subject, min(math.ceil(_HORIZONS * subject.facts(1)["horizon"]), 100_000)
            )


def _sizes(subject: Subject) -> list[float]:
    facts, size = subject.facts(1), subject.guard.step_size_at
    return [size(step, np.array([1 / step]), np.array([2 / step]), facts) for step in range(1, 101)]


def _check_horizon(subject: Subject, steps: int) -> None:
    facts, size = subject.facts(1, iterations=float(steps)), subject.guard.step_size_at
    smooth = any(need.name == "smoothness" for need in subject.part.component.contract.requires)
    beta, lipschitz, w, risks = facts["smoothness"], facts["lipschitz"], 1.3, []
    for step in range(1, steps + 1):
        slope = beta * w if smooth else math.copysign(lipschitz, w)
        w = min(max(w - size(step, np.array([w]), np.array([slope]), facts) * slope, -0.7), 1.3)
        risks.append(beta * w * w / 2 if smooth else lipschitz * abs(w))
    rate = facts["sigma"] * facts["diameter"] * math.sqrt(facts["epsilon"])
    subject.expect(
        np.mean(risks) <= rate,
        f"claims a horizon of {facts['horizon']:.3g} steps, but after {steps} the mean excess risk "
        f"is {np.mean(risks):.3g}, and the rate is {rate:.3g}.",
    )


def check_method(method: Method, /, **assumptions: float) -> None:
    """Checks, with its default components, that it is seeded, reports steps and finds an optimum.

    It must keep to the domain if it uses a projector, and resist an attack if it names a theorem.
    """
    with examined("method", method, assumptions) as subject:
        builder = Solver.builder().method(method).assume(**{**STANDARD, **assumptions})
        bounded = any(default.slot == "projector" for default in method.defaults(set(STANDARD)))
        solver = (builder.projector(OffCenterBall()) if bounded else builder).build()
        points = np.random.default_rng(0).standard_normal((1000, 3)) + np.array([2.3, 0.3, 0.3])
        optimum = np.array([1.3 if bounded else 2.3, 0.3, 0.3])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result, again = (solver.solve(Location(points, 1000, 3), seed=0) for _ in range(2))
            points[: int(1000 * result.constants["epsilon"]), 1] = -1000
            attacked = solver.solve(Location(points, 1000, 3))

        subject.expect(np.array_equal(result.w, again.w), "gave two answers for the same seed.")
        indices = [step.index for step in result.history]
        subject.expect(
            indices and indices == sorted(set(indices)) and indices[0] >= 1,
            "must call plan.report with steps that count up from 1.",
        )
        subject.expect(
            not bounded or np.allclose(OffCenterBall().project(result.w), result.w),
            "returned an answer outside the domain.",
        )
        error = np.linalg.norm(result.w - optimum)
        subject.expect(error < 0.4, f"ended {error:.3g} from the optimum of a clean problem.")
        subject.expect(result.converged, "did not converge on a clean, well-scaled problem.")
        error = np.linalg.norm(attacked.w - optimum)
        subject.expect(
            error < 0.8 or not attacked.guarantee.theorem,
            f"claims {attacked.guarantee.theorem}, but one far cluster moves it by {error:.3g}.",
        )
