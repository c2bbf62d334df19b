"""The check for robust mean estimators."""

import math
from collections.abc import Iterator

import numpy as np

from rsco_core._array_gradients import ArrayGradients
from rsco_core._components import RobustMeanEstimator
from rsco_core._types import Array
from rsco_core.testing._harness import Subject, examined

# Wide enough that an error of ε√d, as medians have, exceeds the bound.
_WIDE = 2560, 256
_CONSTANT = 2.5


def check_estimator(estimator: RobustMeanEstimator, /, **assumptions: float) -> None:
    """Checks shapes, determinism, degenerate data, sample weights and accuracy on clean data.

    If the contract provides `"bounded_error"` or `"stability"`, the error under several attacks
    must also be at most 2.5σ(√ε + √(d/n)).
    """
    with examined("estimator", estimator, assumptions) as subject:
        rng = np.random.default_rng(0)
        rows = 5 + rng.standard_normal((400, 4))
        mean = _estimate(subject, rows)
        subject.expect(
            np.array_equal(mean, _estimate(subject, rows)),
            "gave two answers for the same data and seed.",
        )
        for epsilon in (0.0, subject.facts(4)["epsilon"]):
            error = np.linalg.norm(_estimate(subject, rows, epsilon=epsilon) - 5)
            subject.expect(error < 1, f"is {error:.3g}σ off on clean data, at ε = {epsilon}.")
        subject.expect(
            np.allclose(_estimate(subject, np.full((50, 4), 5.0)), 5),
            "does not return the common value of equal rows.",
        )
        padded = np.vstack([rows, np.full((600, 4), 1e6)])
        weighted = _estimate(subject, padded, np.repeat([1.0, 0.0], [400, 600]))
        subject.expect(np.linalg.norm(weighted - 5) < 1, "counts rows whose sample weight is zero.")
        if subject.part.run_state:
            _check_resuming(subject, rows)
        if subject.provides("bounded_error", "stability"):
            _check_attacks(subject, rng)


def _estimate(
    subject: Subject, rows: Array, sample_weight: Array | None = None, **changes: float
) -> Array:
    facts = subject.facts(rows.shape[1], len(rows), **changes)
    gradients = ArrayGradients(rows, sample_weight)
    return subject.guard.estimate(gradients, facts, np.random.default_rng(0)).mean


def _check_resuming(subject: Subject, rows: Array) -> None:
    guard, rng = subject.guard, np.random.default_rng(0)
    for center in (5, -20, 5):
        found = guard.estimate(ArrayGradients(rows - 5 + center), subject.facts(4, len(rows)), rng)
        error = np.linalg.norm(found.mean - center)
        subject.expect(error < 1, f"is {error:.3g}σ off when it resumes on rows that have moved.")


def _check_attacks(subject: Subject, rng: np.random.Generator) -> None:
    (n, dim), epsilon = _WIDE, subject.facts(1)["epsilon"]
    bound = _CONSTANT * (math.sqrt(epsilon) + math.sqrt(dim / n))
    rows, count = rng.standard_normal(_WIDE), int(epsilon * n)
    for name, bad in _attacks(count, dim, rng):
        rows[:count] = bad
        error = np.linalg.norm(_estimate(subject, rows).clip(-1e100, 1e100))
        subject.expect(
            error <= bound,
            f"claims a bounded error, but {name} moves it by {error:.3g}σ, past {bound:.3g}σ.",
        )


def _attacks(count: int, dim: int, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    ones = np.ones((count, dim))
    yield "a cluster with ordinary coordinates and norm", ones
    yield "a cluster at 3σ in every coordinate", 3 * ones
    yield "a diffuse cluster", 1.5 + rng.standard_normal((count, dim))
    yield "a row at each scale up to 1e12", ones * np.geomspace(1, 1e12, count)[:, None]
    yield "a cluster at 1e300", 1e300 * ones
