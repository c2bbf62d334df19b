"""The checks for projectors and nets."""

import numpy as np

from rsco_core._components import Net, Projector
from rsco_core.testing._harness import OffCenterBall, examined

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
