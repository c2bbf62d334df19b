"""Algorithms 1 and 3, smoothing, and the appendix's algorithm."""

import numpy as np
import pytest
import scipy
import transcription
from samples import distance, location, regression, smooth, truth

from rsco_core import Solver
from rsco_plugins import AbsoluteLoss, CustomProblem, LeastSquares
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.schedules import InverseSqrt, Lipschitz
from rsco_plugins.smoothers import UniformBall

PER_SAMPLE = {"sample_lipschitz": "estimate", "sample_smoothness": 0}


def assuming(**constants):
    return Solver.builder().assume(epsilon=0.1, **constants).projector("ball", radius=3)


@pytest.fixture
def points(rng):
    """Gaussian around 1, with a far cluster."""
    points = 1 + rng.standard_normal((1000, 2))
    points[:100] = -30
    return points


@pytest.mark.parametrize("net", ["grid", "none"])
def test_it_agrees_with_the_paper(net):
    X, y = regression()
    constants = {"epsilon": 0.101, "sigma": 0.3, "smoothness": 1.5}
    builder = smooth(radius=1).assume(**constants, **PER_SAMPLE).net(net).iterations(12)
    constants |= {"radius": 1, "steps": 12, "told": 0.101 + (4 + np.log(20)) / 600}
    expected = transcription.algorithm_1(
        lambda w: (X @ w - y)[:, None] * X, 4, net=net == "grid", **constants
    )
    solver = builder.build()
    assert np.allclose(solver.solve(LeastSquares(X, y)).w, expected, atol=1e-8)


@pytest.mark.parametrize(("output", "first"), [("average", 0), ("tail", 20), ("last", 39)])
def test_the_outputs_average_the_iterates(points, output, first):
    builder = smooth().method("projected-gradient", output=output).iterations(40)
    result = builder.build().solve(location(points))
    assert np.allclose(result.w, np.mean([step.w for step in result.history[first:]], axis=0))


def test_parameters_come_from_the_assumptions(points):
    constants = assuming(sigma=2, smoothness=4).build().solve(location(points)).constants
    bias = 2 * (0.1**0.5 + (2 * np.log(20) / 1000) ** 0.5)
    assert constants["net_radius"] == pytest.approx(2 * 0.1**0.5 / 4)
    assert constants["iterations"] == np.ceil(10 * 4 * 6 / bias)


def test_schedules_follow_their_formulas():
    facts = {"epsilon": 0.04, "sigma": 1, "lipschitz": 3, "diameter": 2, "iterations": 25}
    facts |= {"dim": 1, "n_samples": 100, "failure_probability": 1 / np.e}
    assert Lipschitz().step_size(7, facts) == pytest.approx(2 / ((3 + 0.3) * 5))
    assert InverseSqrt(2).step_size(16, facts) == 0.5


def test_unknown_constants_survive_huge_rows():
    X, y = regression(2000)
    X[:200], y[:200] = 1e150, -1e150
    result = assuming(smoothness="estimate").build().solve(LeastSquares(X, y))
    assert 0.9 < result.constants["smoothness"] < 1.3
    assert 0.5 < result.constants["sigma"] < 3
    assert distance(result.w, truth(4)) < 0.2
    assert result.guarantee.theorem == "Theorem 11"


def test_it_undoes_a_leverage_attack():
    poisoned = leverage_cluster(*regression(2000), 0.1, shift=20)
    problem, builder = LeastSquares(poisoned.X, poisoned.y), assuming(smoothness="estimate")
    assert distance(builder.build().solve(problem).w, truth(4)) < 0.2
    assert distance(builder.estimator("mean").build().solve(problem).w, truth(4)) > 0.8


def test_nonsmooth_samples_with_a_smooth_risk(points):
    # E|w − x| has the second derivative 2·density(w) ≤ 0.8.
    problem = CustomProblem(lambda w: np.sign(w - points), *points.shape)
    result = assuming(smoothness=0.8, sigma=1).build().solve(problem)
    assert result.guarantee.theorem == "Theorem 11"
    assert distance(result.w, 1) < 0.4


def test_unbounded_per_sample_lipschitz_constants(rng):
    X = rng.standard_t(5, (4000, 3)) * 0.6**0.5
    y = X @ truth(3) + rng.standard_t(2.5, 4000)
    poisoned = leverage_cluster(X, y, 0.1)
    result = assuming(smoothness=1).build().solve(LeastSquares(poisoned.X, poisoned.y))
    assert np.linalg.norm(y[:, None] * X, axis=1).max() > 20 * result.constants["sigma"]
    assert result.guarantee.theorem == "Theorem 11"
    assert distance(result.w, truth(3)) < 0.3


def test_algorithm_3_on_a_lipschitz_risk(points):
    problem = CustomProblem(lambda w: np.sign(w - points), *points.shape)
    solver = assuming(lipschitz=1.5, sigma=1, **PER_SAMPLE).net("none").build()
    result = solver.solve(problem)
    assert "schedule 'lipschitz'" in solver.explain()
    assert result.guarantee.theorem == "Theorem 19"
    assert distance(result.w, 1) < 0.4


@pytest.mark.parametrize(
    ("constants", "theorem"),
    [
        ({"lipschitz": 1.2, "sigma": 1.1}, "Proposition 14"),
        ({"lipschitz": "estimate"}, "Proposition 14"),
        ({"second_moment": 1.2}, "Theorem 16"),
    ],
)
def test_smoothing_solves_a_nonsmooth_risk(constants, theorem):
    poisoned = leverage_cluster(*regression(500, 2, noise=0.1), 0.1, shift=100)
    builder = assuming(**constants).smoother("uniform-ball", scale=0.1).iterations(150)
    result = builder.build().solve(AbsoluteLoss(poisoned.X, poisoned.y))
    assert result.guarantee.theorem == theorem
    assert distance(result.w, truth(2)) < 0.3


def test_smoothing_derives_its_constants_as_in_the_paper(points):
    builder = assuming(lipschitz=8, sigma=2).smoother(UniformBall(scale=1))
    constants = builder.build().solve(location(points)).constants
    radius = 6 * (2 / 8 + 1) * (0.1**0.5 + (2 * np.log(20) / 1000) ** 0.5)
    assert constants["smoothing_radius"] == pytest.approx(radius)
    assert constants["smoothness"] == pytest.approx(8 * 2**0.5 / radius)
    assert constants["sigma"] == 2
    assert constants["sigma_after_smoother"] == pytest.approx((2**2 + 4 * 8**2) ** 0.5)


def test_offsets_are_uniform_in_the_ball_and_drawn_once(rng):
    draw = UniformBall().perturbation({"smoothing_radius": 2, "dim": 3})
    smoothed = location(np.zeros((5000, 3))).perturbed(draw, rng)
    offsets = smoothed.gradients(np.zeros(3)).to_array()
    assert scipy.stats.kstest((np.linalg.norm(offsets, axis=1) / 2) ** 3, "uniform").pvalue > 0.01
    assert np.allclose(smoothed.gradients(np.ones(3)).to_array() - 1, offsets)


def test_the_exponential_time_algorithm(points):
    builder = assuming(smoothness=1, sigma=1).net("covering").estimator("bucketed")
    result = builder.build().solve(location(points))
    assert result.guarantee.theorem == "Theorem 11"
    assert distance(result.w, 1) < 0.4
