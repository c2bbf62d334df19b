"""A guarantee that can fail, and the certificate."""

import runpy

import attrs
import numpy as np
import pytest
from samples import ROOT, distance, location, regression, smooth, truth

from rsco_core import AssumptionError, Solver
from rsco_plugins import AbsoluteLoss, CustomProblem, Hinge, LeastSquares, Logistic
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.data_warnings import FilteredClassWarning
from rsco_plugins.diagnostics import certify
from rsco_plugins.estimators import Filtering
from rsco_plugins.projectors import Ball, Box, Simplex, Unconstrained


def guarantee(problem, radius=5, **constants):
    builder = Solver.builder().assume(epsilon=0.1, **constants).projector("ball", radius=radius)
    return builder.build().solve(problem, warn=lambda _: None).guarantee


@pytest.mark.parametrize("shift", [0, 20, 1000])
def test_a_sound_run_has_no_caveat(shift):
    poisoned = leverage_cluster(*regression(2000), 0.1 * bool(shift), shift=shift or 1)
    found = guarantee(LeastSquares(poisoned.X, poisoned.y), smoothness="estimate")
    assert (found.theorem, found.caveats) == ("Theorem 11", ())


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("sigma", {"smoothness": 1.5, "sigma": 0.2}),
        ("sigma", {"lipschitz": 7, "sigma": 0.2}),
        ("smoothness", {"smoothness": 0.1}),
        ("lipschitz", {"lipschitz": 0.1}),
        ("second_moment", {"second_moment": 0.2}),
    ],
)
def test_a_refuted_constant_is_named(name, constants):
    found = guarantee(LeastSquares(*regression()), **constants)
    assert found.theorem is None
    assert f"refutes {name} = {constants[name]}" in str(found)


def test_refuted_per_sample_bounds_are_named():
    builder = smooth().assume(sample_lipschitz=0.1, sample_smoothness=0.1).net("none")
    text = str(builder.build().solve(LeastSquares(*regression())).guarantee)
    assert "refutes sample_lipschitz" in text
    assert "refutes sample_smoothness" in text


def test_a_single_pass_reports_an_estimate_that_fails(rng):
    y = 20 + rng.standard_normal((300, 1))
    builder = smooth().assume(smoothness="estimate").iterations(50)
    problem = CustomProblem(lambda w: np.exp(w) - y, 300, 1)
    assert "refutes smoothness" in str(builder.build().solve(problem, warn=lambda _: 0).guarantee)


def test_too_few_rows_or_too_little_signal(rng):
    assert "ε′ = " in str(guarantee(LeastSquares(*regression(15, 30)), smoothness=1))
    noise = location(rng.standard_normal((500, 2)))
    assert "above the trivial bound" in str(guarantee(noise, smoothness=1))


def test_an_answer_that_the_filter_made_worse_than_the_start_has_a_caveat(rng):
    skewed = rng.lognormal(0, 1.5, (2000, 1)) - np.exp(1.125)
    result = smooth().build().solve(location(skewed))
    assert distance(result.w, 0) > 1
    assert "no better than the start" in str(result.guarantee)


def test_smoothing_on_a_roomy_domain_beats_the_start(rng):
    X = rng.standard_normal((200, 3)) * [30, 10, 1] + [120, 70, 3]
    y = np.sign(X[:, 0] - 130 + 20 * rng.standard_normal(200))
    builder = Solver.builder().assume(epsilon=0.1, lipschitz="estimate").projector(Ball(10))
    builder = builder.method("projected-gradient", max_iterations=1000)
    problem = Hinge(X, y, fit_intercept=True)
    assert problem.losses(builder.build().solve(problem, warn=lambda _: None).w).mean() < 1


def test_a_lost_class_is_reported(rng):
    X = rng.standard_normal((500, 1))
    problem = Logistic(X, rng.random(500) < 0.04, fit_intercept=True)
    with pytest.warns(
        FilteredClassWarning, match=r"kept \d% of class 1, which has \d\.\d% of the rows"
    ):
        assert smooth().build().solve(problem).guarantee.caveats


def test_the_filter_is_told_the_epsilon_of_the_proof(rng):
    told = set()

    @attrs.frozen
    class Spy(Filtering):
        def estimate(self, gradients, facts, rng):
            told.add(facts["epsilon"])
            return super().estimate(gradients, facts, rng)

    smooth().estimator(Spy()).build().solve(location(rng.standard_normal((100, 2))))
    assert list(told) == pytest.approx([0.1 + (2 + np.log(20)) / 100])


def test_each_smoothed_run_cites_its_own_algorithm():
    builder = Solver.builder().assume(epsilon=0.1, lipschitz=2).projector(Ball(3))
    per_sample = builder.assume(sample_lipschitz=9, sample_smoothness=9).net("none")
    text = per_sample.smoother("uniform-ball").build().explain()
    assert "Theorem 19" in text
    assert "Algorithm 3 after smoothing" in text
    gaussian = builder.smoother("gaussian")
    assert "needs bounds_hold_everywhere" in gaussian.build().explain()
    result = gaussian.assume(bounds_hold_everywhere=True).build().solve(AbsoluteLoss(*regression()))
    assert result.guarantee.theorem == "Proposition 14"
    assert distance(result.w, truth(4)) < 0.2


@pytest.mark.parametrize("seed", [*range(0, 32, 4), 1010, 1023])
def test_no_claim_is_false_on_problems_of_known_risk(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/benchmarks")
    found = runpy.run_path(str(ROOT / "tests/benchmarks/honesty.py"))["trial"](seed, steps=200)
    assert not found["of those, worse than the start"]
    assert not found["certificates below the truth, σ given"]


@pytest.mark.parametrize(
    ("domain", "lowest"), [(Ball(2), -10), (Box(-1, 2), -11), (Simplex(), -4)], ids=str
)
def test_the_certificate_of_a_linear_risk_is_its_excess(domain, lowest):
    problem = CustomProblem(lambda w: np.tile([3.0, -4.0], (50, 1)), 50, 2)
    found = certify(problem, [0.5, 0.5], epsilon=0.1, projector=domain)
    assert found.measured == pytest.approx(-0.5 - lowest, rel=1e-6)
    assert found.assumed == pytest.approx(0, abs=1e-9)


def test_the_certificate_tells_a_poisoned_fit_from_a_clean_one():
    poisoned = leverage_cluster(*regression(4000), 0.1, shift=20)
    problem = LeastSquares(poisoned.X, poisoned.y)
    fooled = np.linalg.lstsq(poisoned.X, poisoned.y, rcond=None)[0]
    good, bad = (certify(problem, w, epsilon=0.1, projector=Ball(3)) for w in (truth(4), fooled))
    assert good.measured < 0.1 < distance(fooled, truth(4)) ** 2 / 2 < bad.measured
    assert good.sigma == pytest.approx(0.5, rel=0.1)
    stated = certify(problem, truth(4), epsilon=0.1, projector=Ball(3), sigma=2)
    assert (stated.measured, stated.sigma) == (good.measured, 2)
    assert stated.bound > good.bound


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"projector": Unconstrained()}, AssumptionError, "bounded projector"),
        ({"w": np.zeros(3)}, ValueError, r"shape \(4,\)"),
        ({"w": [0, np.nan, 0, 0]}, ValueError, "w must be finite"),
        ({"epsilon": 0.6}, ValueError, "epsilon must be"),
        ({"sigma": -1}, ValueError, "sigma must be"),
    ],
)
def test_the_certificates_bad_arguments_are_named(change, error, message):
    arguments = {"w": np.zeros(4), "epsilon": 0.1, "projector": Ball(1)} | change
    with pytest.raises(error, match=message):
        certify(LeastSquares(*regression()), **arguments)


@pytest.mark.parametrize("estimator", ["filtering", "evidence"])
def test_the_guarantee_shows_the_rate_as_a_number(estimator):
    builder = Solver.builder().assume(epsilon=0.04, sigma=3, smoothness=2).estimator(estimator)
    result = builder.projector("ball", radius=5).build().solve(LeastSquares(*regression(2000)))
    rate = 3 * 10 * (0.2 + np.sqrt(4 * np.log(20) / 2000))
    assert result.constants["rate"] == pytest.approx(rate)
    assert f"{rate:.3g}" in str(result.guarantee)


@pytest.mark.parametrize("heavy", [1e6, 1e6 + 0.5])
def test_a_certificate_holds_where_few_rows_have_the_weight(heavy):
    weights, wrong = np.where(np.arange(5000) < 10, heavy, 1), 0
    for seed in range(20):
        y = np.random.default_rng(seed).standard_normal(5000)
        problem = LeastSquares(np.ones((5000, 1)), y, sample_weight=weights)
        w = np.clip(np.average(y, weights=weights), -0.5, 0.5)
        wrong += certify(problem, [w], epsilon=0, projector=Ball(0.5), sigma=1).bound < w**2 / 2
    assert wrong == 0
