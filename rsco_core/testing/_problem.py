"""The checks for problems and their gradient operators."""

import numpy as np

from rsco_core._array_gradients import ArrayGradients
from rsco_core._assumptions import PAPER_CONSTANTS
from rsco_core._groups import GroupedProblem
from rsco_core._problem import EstimableProblem, Gradients, PerturbableProblem, Problem, Survey
from rsco_core._types import Array
from rsco_core.testing._harness import OffCenterBall, expect


def check_gradients(gradients: Gradients, /) -> None:
    """Checks every operation against the same one on `to_array()`."""
    name = type(gradients).__name__
    expect(isinstance(gradients, Gradients), f"{name} lacks a member of the Gradients protocol.")
    matrix, (n, dim), rng = gradients.to_array(), gradients.shape, np.random.default_rng(0)
    expect(matrix.shape == (n, dim), f"{name}.to_array() has shape {matrix.shape}, not {(n, dim)}.")
    expect(
        gradients.sample_weight.shape == (n,) and gradients.sample_weight.min() >= 0,
        f"{name}.sample_weight must hold {n} numbers, each 0 or more.",
    )
    weights, vector = rng.random(n) * (rng.random(n) < 0.8), rng.standard_normal(dim)
    for operation, arguments in [
        ("weighted_sum", [weights - 0.3]),
        ("project", [vector]),
        ("project", [rng.standard_normal((dim, 3))]),
        ("second_moment", [weights, vector]),
    ]:
        found = getattr(gradients, operation)(*arguments)
        expect(
            _agree(found, getattr(ArrayGradients(matrix), operation)(*arguments)),
            f"{name}.{operation} disagrees with the same operation on to_array().",
        )


def check_problem(problem: Problem, /) -> None:
    """Checks its gradient operator, that every loss is convex, and that it has what it offers."""
    name, rng = type(problem).__name__, np.random.default_rng(0)
    expect(isinstance(problem, Problem), f"{name} lacks a member of the Problem protocol.")
    shape, points = (problem.n_samples, problem.dim), rng.standard_normal((20, problem.dim))
    first = problem.gradients(points[0])
    expect(first.shape == shape, f"{name} has gradients of shape {first.shape}, not {shape}.")
    check_gradients(first)
    expect(
        _agree(problem.gradients(points[0]).to_array(), first.to_array()),
        f"{name} gave two sets of gradients at the same point.",
    )
    for w, other in zip(points[::2], points[1::2], strict=True):
        slopes = [problem.gradients(point).project(w - other) for point in (w, other)]
        falls = np.flatnonzero(slopes[0] - slopes[1] < -1e-8 * np.abs(slopes).max())
        expect(
            not len(falls), f"{name} is not convex: the slope of row {falls[:1]} falls on a line."
        )

    domain = OffCenterBall()
    for constant in sorted(problem.offers & set(PAPER_CONSTANTS)):
        if not isinstance(problem, EstimableProblem):
            raise AssertionError(f"{name} offers {constant}, but has no estimate().")
        survey = Survey(0.1, domain.project(points[0]), domain.project, 2.0, rng)
        value = problem.estimate(constant, survey)
        expect(0 <= value < np.inf, f"{name} estimates {constant} as {value}.")
    if "perturbation" in problem.offers:
        if not isinstance(problem, PerturbableProblem):
            raise AssertionError(f"{name} offers perturbation, but has no perturbed().")
        unmoved = problem.perturbed(lambda count, rng: np.zeros((count, shape[1])), rng)
        expect(
            _agree(unmoved.gradients(points[0]).to_array(), first.to_array()),
            f"{name}.perturbed changes the gradients even when every offset is zero.",
        )
    if "groups" in problem.offers:
        if not isinstance(problem, GroupedProblem):
            raise AssertionError(f"{name} offers groups, but lacks a member of GroupedProblem.")
        _check_groups(problem, points[0])


def _check_groups(problem: GroupedProblem, w: Array) -> None:
    name, groups, rows = type(problem).__name__, problem.groups, problem.gradients(w)
    pooled = problem.pooled().gradients(w)
    check_gradients(pooled)
    for group in np.unique(groups[rows.sample_weight > 0])[:5]:
        weights = rows.sample_weight * (groups == group)
        expect(
            _agree(pooled.to_array()[group], rows.weighted_sum(weights / weights.sum())),
            f"{name}.pooled() must have the mean gradient of each source.",
        )
    left = problem.without_groups(groups[:1]).gradients(w).sample_weight
    expect(
        np.array_equal(left, rows.sample_weight * (groups != groups[0])),
        f"{name}.without_groups must take the weight of those sources, and of no others.",
    )


def _agree(found: Array, expected: Array) -> bool:
    tolerance = 1e-8 * np.abs(expected).max()
    return np.shape(found) == expected.shape and np.allclose(found, expected, 0, tolerance)
