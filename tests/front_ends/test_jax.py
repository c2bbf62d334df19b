import jax
import numpy as np
import pytest
from samples import distance, regression, screening, truth

from rsco_core import Solver, testing
from rsco_plugins import LeastSquares
from rsco_plugins.jax import from_loss


def squared(w, x, y):
    return (x @ w - y) ** 2 / 2


def test_it_matches_the_closed_form_in_float64_and_leaves_the_settings_alone():
    X, y = regression(50)
    problem, w = from_loss(squared, X, y, dim=4), np.full(4, 1 / 3)
    residuals = X @ w - y
    assert np.allclose(problem.gradients(w).to_array(), residuals[:, None] * X, 1e-13, 1e-13)
    assert np.allclose(problem.losses(w), residuals**2 / 2, 1e-13, 1e-13)
    assert jax.numpy.ones(1).dtype == np.float32
    testing.check_problem(problem)


def test_each_function_is_traced_once():
    traces = []

    def counted(w, x, y):
        traces.append(1)
        return squared(w, x, y)

    problem = from_loss(counted, *regression(50), dim=4)
    traces.clear()
    for step in range(5):
        problem.gradients(np.full(4, step))
        problem.losses(np.full(4, step))
    assert len(traces) == 2


def test_smoothing_finds_a_median(rng):
    points = rng.exponential(size=1000)
    problem = from_loss(lambda w, point: jax.numpy.abs(w[0] - point), points, dim=1)
    builder = Solver.builder().assume(epsilon=0.01, lipschitz=1).projector("ball", radius=2)
    w = builder.smoother("uniform-ball").build().solve(problem).w
    assert w[0] == pytest.approx(np.median(points), abs=0.1)


def test_huge_rows_are_dropped_as_for_a_built_in_problem():
    X, y = regression(300)
    X[:20], y[:20] = 1e300, -1e300
    solver = screening().build()
    w = solver.solve(from_loss(squared, X, y, dim=4)).w
    assert distance(w, solver.solve(LeastSquares(X, y)).w) < 0.05
    assert distance(w, truth(4)) < 0.15


def test_integers_can_index():
    problem = from_loss(lambda w, level: w[level] ** 2, [0, 2], dim=3)
    assert problem.gradients(np.ones(3)).to_array().tolist() == [[2, 0, 0], [0, 0, 2]]


@pytest.mark.parametrize(
    ("loss", "data", "message"),
    [
        (squared, (np.ones((3, 2)), np.ones(4)), "arrays of one length"),
        (squared, (), "one or more arrays"),
        (squared, (np.ones((2, 2)), [1, np.nan]), r"data\[1\] contains NaN at row 1"),
        (lambda w, x: w - x, (np.ones((3, 2)),), "one number for one row"),
    ],
)
def test_bad_input_is_named(loss, data, message):
    with pytest.raises(ValueError, match=message):
        from_loss(loss, *data, dim=2)
