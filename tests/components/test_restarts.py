"""Algorithm 1 with domains, units and constants as users give them."""

import pickle

import numpy as np
import pytest
import scipy
from samples import RESTS_ON_DROPS, distance, location, peak_bytes, regression, smooth, truth

from rsco_core import ConvergenceWarning, Solver
from rsco_plugins import AbsoluteLoss, CustomProblem, LeastSquares
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.methods import ProjectedGradient

PER_SAMPLE = {"sample_lipschitz": "estimate", "sample_smoothness": 1e3}


def ball(radius, epsilon=0.1, **constants):
    return Solver.builder().assume(epsilon=epsilon, **constants).projector("ball", radius=radius)


@pytest.mark.parametrize("roominess", [1, 100, 10_000])
@pytest.mark.parametrize(
    ("kind", "constants", "net"),
    [
        (LeastSquares, {"smoothness": "estimate"}, "grid"),
        (AbsoluteLoss, {"lipschitz": "estimate"}, "grid"),
        (AbsoluteLoss, {"lipschitz": "estimate", **PER_SAMPLE}, "none"),
    ],
)
def test_the_size_of_the_domain_does_not_matter(kind, constants, net, roominess):
    poisoned = leverage_cluster(*regression(1000, 3), 0.1, shift=20)
    result = ball(2 * roominess, **constants).net(net).build().solve(kind(poisoned.X, poisoned.y))
    assert distance(result.w, truth(3)) < 0.1
    assert result.guarantee.theorem is not None


@pytest.mark.parametrize("shift", [1e3, 1e9])
def test_shifted_targets_keep_their_slopes(shift):
    X, y = regression(1000)
    problem = LeastSquares(X, y + shift, fit_intercept=True)
    w = ball(2 * shift, smoothness="estimate").build().solve(problem).w
    assert distance(w, [*truth(4), shift]) < 0.1


@pytest.mark.parametrize("most_steps", [4000, 10_000])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_without_poison_it_ends_well_within_the_sampling_error(most_steps):
    X, y = regression(1000)
    X = X @ np.triu(np.ones((4, 4))) * [1, 3, 10, 30]
    exact = np.linalg.lstsq(X, y, rcond=None)[0]
    builder = ball(100, 0, smoothness="estimate")
    solver = builder.method("projected-gradient", max_iterations=most_steps).build()
    w = solver.solve(LeastSquares(X, y)).w
    assert distance(X @ w, X @ exact) < 0.25 * 0.5 * 4**0.5


def test_data_without_noise_is_fitted_exactly():
    problem = LeastSquares(*regression(300, noise=0))
    assert distance(ball(50, smoothness="estimate").build().solve(problem).w, truth(4)) < 1e-8


def test_a_table_too_ill_scaled_to_finish_says_so():
    X, y = regression(300)
    builder = ball(1e3, smoothness="estimate").method("projected-gradient", max_iterations=500)
    with pytest.warns(ConvergenceWarning, match="whiten"):
        result = builder.build().solve(LeastSquares(X * [1e5, 1, 1, 1], y))
    assert result.guarantee.theorem is None


@pytest.mark.parametrize("radius", [5, 500])
@pytest.mark.parametrize("level", [3, -2])
def test_the_step_follows_a_curvature_that_changes(rng, radius, level):
    X = np.c_[rng.uniform(-1, 1, 1000), np.ones(1000)]
    y = np.exp(X @ [0.5, level]) + 0.1 * rng.standard_normal(1000) * np.exp(level)
    problem = CustomProblem(lambda w: (np.exp(X @ w) - y)[:, None] * X, 1000, 2)
    result = ball(radius, smoothness="estimate").build().solve(problem)
    assert distance(result.w, [0.5, level]) < 0.05
    assert result.constants["smoothness"] > 0.8 * max(np.exp(level), 1)


def test_a_smoothness_stated_too_small_still_gives_the_answer():
    result = ball(5, smoothness=0.01).build().solve(LeastSquares(*regression()))
    assert distance(result.w, truth(4)) < 0.15
    assert "refutes smoothness = 0.01" in str(result.guarantee)


def test_a_risk_without_a_minimum_is_no_success():
    builder = Solver.builder().assume(epsilon=0, smoothness=1, sigma=1)
    with pytest.warns(ConvergenceWarning):
        result = builder.build().solve(CustomProblem(lambda w: 1e290 * np.ones((5, 2)), 5, 2))
    assert np.isfinite(result.w).all()


@pytest.mark.parametrize("restarts", [True, False])
@pytest.mark.parametrize("constants", [{"smoothness": 1.5, "sigma": 3}, {"smoothness": "estimate"}])
def test_a_weight_is_a_count(rng, constants, restarts):
    (X, y), counts = regression(200, 3), rng.integers(0, 4, 200)
    solver = ball(3, 0.101, **constants).method("projected-gradient", restarts=restarts).build()
    weighted = solver.solve(LeastSquares(X, y, sample_weight=counts))
    repeated = solver.solve(LeastSquares(X.repeat(counts, axis=0), y.repeat(counts)))
    assert np.allclose(weighted.w, repeated.w, atol=1e-8)
    assert weighted.constants["sample_size"] == counts.sum()


def test_the_single_pass_takes_the_papers_steps(rng):
    builder = smooth().assume(sigma=1).method("projected-gradient", restarts=False)
    result = builder.build().solve(location(1 + rng.standard_normal((300, 2))))
    assert len(result.history) == result.constants["iterations"] > 100
    assert np.allclose(result.w, np.mean([step.w for step in result.history], axis=0))


def test_a_long_descent_holds_its_iterates_once(rng):
    builder = ball(50, 0, smoothness=1, sigma=1).estimator("mean").schedule("constant", step=1e-4)
    solver, problem = builder.iterations(500).build(), location(rng.standard_normal((10, 4000)))
    assert peak_bytes(lambda: solver.solve(problem, warn=lambda _: None)) < 1.4 * 500 * 4000 * 8


def test_a_wide_sparse_table(rng):
    X = scipy.sparse.csr_array(rng.standard_normal((3000, 700)) * (rng.random((3000, 700)) < 0.02))
    y = X @ np.ones(700) + rng.standard_normal(3000)
    exact = scipy.sparse.linalg.lsqr(X, y)[0]
    w = ball(1e4, 0, smoothness="estimate").build().solve(LeastSquares(X, y)).w
    assert distance(w, exact) < 0.3 * distance(exact, 1)


def test_a_method_pickled_before_it_had_restarts_opens():
    method = ProjectedGradient.__new__(ProjectedGradient)
    method.__setstate__({"output": "tail", "max_iterations": 7})
    assert pickle.loads(pickle.dumps(method)) == ProjectedGradient("tail", 7)


def test_a_kink_at_the_start_is_found_exactly():
    problem = CustomProblem(lambda w: np.tile(np.sign(w), (200, 1)), 200, 2, pointwise=np.sign)
    result = ball(1, lipschitz=1.5).build().solve(problem)
    assert not result.w.any()
    assert result.guarantee.theorem == "Proposition 14"
