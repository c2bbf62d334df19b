"""The checks for projectors, nets, penalties and preconditioners."""

import numpy as np

from rsco_core._components import Net, Penalty, Preconditioner, Projector
from rsco_core._problem import Survey
from rsco_core._types import Array
from rsco_core.testing._harness import Location, OffCenterBall, examined

_SLACK = 1e-7


def check_projector(projector: Projector, /, *, dim: int = 4, **assumptions: float) -> None:
    """Checks that it is the nearest-point map of a convex set, within the diameter it claims."""
    with examined("projector", projector, assumptions) as subject:
        facts, project = subject.facts(dim), subject.guard.project
        rng = np.random.default_rng(0)
        points = rng.standard_normal((200, dim)) * np.geomspace(0.01, 1000, 200)[:, None]
        given = points.copy()
        images = np.array([project(point) for point in given])
        subject.expect(np.array_equal(given, points), "modifies its argument.")
        subject.expect(
            np.array_equal(images, [project(point) for point in given]),
            "gave two answers for the same point.",
        )
        moved = np.abs(np.array([project(image.copy()) for image in images]) - images).max()
        slack = _SLACK * (1 + np.abs(images).max())
        subject.expect(moved <= slack, f"is not idempotent: it moves its own image by {moved:.3g}.")

        chords = images[:, None] - images
        before, after = (np.linalg.norm(v, axis=2) for v in (points[:, None] - points, chords))
        subject.expect(
            np.all(after <= before + slack),
            f"is not non-expansive: it adds {np.max(after - before):.3g} to a distance.",
        )
        # p is the projection of w exactly if (w − p) · (q − p) ≤ 0 for every q in the set.
        gains = np.einsum("id,jid->ij", points - images, chords)
        subject.expect(
            np.all(gains <= slack * (1 + np.linalg.norm(points - images, axis=1))[:, None]),
            "does not return the nearest point of a convex set: another of its images is nearer.",
        )
        if "diameter" in facts:
            subject.expect(
                after.max() <= facts["diameter"] + slack,
                f"claims a diameter of {facts['diameter']:.3g}, "
                f"but has points {after.max():.3g} apart.",
            )


def check_net(net: Net, /, *, dim: int = 2, **assumptions: float) -> None:
    """Checks that net points are feasible, fixed, and within the `"net_radius"` it provides.

    If it provides `"dense_good_sets"`, which rests on a union bound, the net must be discrete.
    """
    with examined("net", net, assumptions) as subject:
        facts, domain, rng = subject.facts(dim), OffCenterBall(), np.random.default_rng(0)
        nearest = subject.guard.cover(domain, facts)
        points = np.array([domain.project(0.3 + 0.7 * w) for w in rng.standard_normal((500, dim))])
        given = points.copy()
        images = np.array([nearest(point) for point in given])
        subject.expect(np.array_equal(given, points), "modifies its argument.")
        subject.expect(
            np.array_equal(images[::-1], [nearest(point) for point in given[::-1]]),
            "gave two net points for the same point.",
        )
        outside = np.abs(np.array([domain.project(image) for image in images]) - images).max()
        subject.expect(outside <= _SLACK, "returns points outside the domain; project them back.")
        radius, distance = (
            facts.get("net_radius", 0.0),
            np.linalg.norm(images - points, axis=1).max(),
        )
        subject.expect(
            distance <= radius + _SLACK,
            f"leaves a point {distance:.3g} from the net, and its net_radius is {radius:.3g}.",
        )
        if subject.provides("dense_good_sets"):
            nudged = np.array([nearest(domain.project(point + 1e-9)) for point in points])
            subject.expect(
                np.all(nudged == images, axis=1).mean() > 0.9,
                "claims dense_good_sets, but is not discrete: its points move with w.",
            )


def check_penalty(penalty: Penalty, /, *, dim: int = 4, **assumptions: float) -> None:
    """Checks that `proximal` finds the minimum that it should, by the penalty's own `value`."""
    with examined("penalty", penalty, assumptions) as subject:
        guard, rng = subject.guard, np.random.default_rng(0)
        for step in np.geomspace(0.01, 100, 20):
            w = 3 * rng.standard_normal(dim)
            given = w.copy()
            u = guard.proximal(given, step)
            subject.expect(np.array_equal(given, w), "modifies its argument.")
            # u is the proximal point exactly if (w − u)/step is a subgradient at u.
            for move in rng.standard_normal((20, dim)) * np.geomspace(0.01, 10, 20)[:, None]:
                subject.expect(
                    guard.value(u + move) >= guard.value(u) + (w - u) @ move / step - _SLACK,
                    f"does not return the proximal point of a convex value, at step {step:.3g}.",
                )


def check_preconditioner(preconditioner: Preconditioner, /, **assumptions: float) -> None:
    """Checks that the gradients and the domain are carried through its own matrix."""
    with examined("preconditioner", preconditioner, assumptions) as subject:
        rng, domain = np.random.default_rng(0), OffCenterBall()
        problem = Location(rng.standard_normal((500, 3)) * [1, 10, 0.1], 500, 3)
        survey = Survey(0.1, np.full(3, 0.2), domain.project, 2.0, rng)
        change = subject.guard.change(problem, lambda w, step: domain.project(w), survey)

        def restore(v: Array) -> Array:
            return survey.start + change.matrix @ v

        points = np.linalg.solve(change.matrix, 2 * rng.standard_normal((3, 10))).T
        images = np.array([change.proximal(v, 0.0) for v in points])
        for v, image in zip(points, images, strict=True):
            expected = problem.gradients(restore(v)).to_array() @ change.matrix
            subject.expect(
                np.allclose(change.problem.gradients(v).to_array(), expected),
                "has gradients that break the chain rule.",
            )
            subject.expect(
                np.allclose(domain.project(restore(image)), restore(image), atol=1e-5),
                "projects to a point outside the domain.",
            )
            subject.expect(
                np.all((images - image) @ (v - image) <= 1e-4 * np.sum(points**2, axis=1).max()),
                "does not project to the nearest point in its own variables.",
            )
