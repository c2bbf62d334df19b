"""Penalties, run state, ignored choices and damaged plugins."""

from importlib import metadata

import attrs
import numpy as np
import pytest
import scipy
from samples import distance, location, regression, smooth
from sklearn.linear_model import Lasso

from rsco_core import (
    AssumptionError,
    Contract,
    Default,
    Guarantee,
    Outcome,
    Provision,
    Requirement,
    Solver,
    testing,
)
from rsco_core._domain import proximal_map
from rsco_core._registry import load
from rsco_plugins import LeastSquares
from rsco_plugins.estimators import Bucketed, Mean
from rsco_plugins.penalties import L1
from rsco_plugins.projectors import Ball
from rsco_plugins.schedules import Smooth


@pytest.fixture
def problem(rng):
    return location(1 + rng.standard_normal((300, 3)))


def test_an_l1_penalty_gives_the_lasso_with_its_zeros():
    X, y = regression(dim=8)
    builder = smooth(0).assume(smoothness=1.3).penalty("l1", strength=[0.3] * 8 + [0])
    solver = builder.method("projected-gradient", output="last").iterations(60).build()
    w, lasso = solver.solve(LeastSquares(X, y + 2, fit_intercept=True)).w, Lasso(0.3, tol=1e-12)
    assert np.allclose(w, np.r_[lasso.fit(X, y + 2).coef_, lasso.intercept_], atol=1e-8)
    assert np.array_equal(w[:8] == 0, lasso.coef_ == 0)
    assert (w == 0).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_penalty_and_a_domain_are_minimized_together(seed):
    w, center = 2 * np.random.default_rng(seed).standard_normal((2, 3))
    found = proximal_map(Ball(1, center), L1(1))(w, 0.7)
    best = scipy.optimize.minimize(  # In the positive and negative parts of u.
        lambda p: 0.7 * p.sum() + distance(p[:3] - p[3:], w) ** 2 / 2,
        np.r_[center.clip(0), (-center).clip(0)],
        bounds=[(0, None)] * 6,
        constraints={"type": "ineq", "fun": lambda p: 1 - distance(p[:3] - p[3:], center) ** 2},
        tol=1e-12,
    ).x
    assert np.allclose(found, best[:3] - best[3:], atol=1e-4)


@attrs.frozen
class AdaGrad:
    contract = Contract([Requirement("feedback")])

    def step_size(self, step, facts):
        return 1.0

    def adapt(self, state, w, gradient, facts):
        total = (state or 0.0) + gradient @ gradient
        return total**-0.5, total


@attrs.frozen
class Counting(Mean):
    states: list = attrs.field(factory=list, repr=False)
    contract = Contract(provides=[Provision("warm_start")])

    def resume(self, state, gradients, facts, rng):
        self.states.append(state)
        return self.estimate(gradients, facts, rng), (state or 0) + 1


def test_a_schedule_adapts_to_the_gradients_of_its_own_run():
    testing.check_schedule(AdaGrad())
    solver = smooth(0).schedule(AdaGrad()).iterations(30).build()
    w, total, expected = 0.0, 0.0, []
    for _ in range(30):
        total += (w - 2) ** 2
        expected.append(w := w - (w - 2) / total**0.5)
    for _ in range(2):
        history = solver.solve(location(np.array([[-8.0], [12.0]]))).history
        assert np.allclose([step.w[0] for step in history], expected)


def test_an_estimator_resumes_within_a_run_and_not_across_runs(problem):
    testing.check_estimator(Counting())
    estimator = Counting()
    solver = smooth().estimator(estimator).build()
    solver.solve(problem)
    calls = len(estimator.states)
    solver.solve(problem)
    assert calls > 1
    assert estimator.states == [None, *range(1, calls)] * 2
    assert smooth().estimator(Bucketed(estimator)).build().solve(problem).converged


@attrs.frozen
class Idle:
    contract = Contract()

    def defaults(self, known):
        return [Default("schedule", Smooth(), ""), Default("estimator", Mean(), "")]

    def guarantee(self, known):
        return Guarantee(None, "")

    def run(self, plan):
        return Outcome(plan.start, np.ones(300), True)


def test_run_state_is_checked_at_build():
    with pytest.raises(AssumptionError, match=r"needs feedback\. Choose a method"):
        Solver.builder().method(Idle()).schedule(AdaGrad()).build()
    forgetful = type("Forgetful", (Mean,), {"contract": Counting.contract})()
    with pytest.raises(AssumptionError, match=r"declares warm_start, but has no method resume"):
        smooth().estimator(forgetful).build()


def test_a_choice_that_the_method_ignores_is_reported(problem):
    builder = Solver.builder().assume(epsilon=0.1, smoothness=1, lipschitz=1).method(Idle())
    assert "lipschitz: 1 (no component needs it)" in builder.build().explain()
    builder.build().solve(problem)
    with pytest.warns(UserWarning, match=r"ignored \.iterations\(7\)"):
        builder.iterations(7).build().solve(problem)
    with pytest.raises(AssumptionError, match="no use for penalty 'l1'"):
        builder.penalty("l1", strength=1).build()


def test_a_distribution_without_metadata_is_reported_and_stops_nothing(tmp_path, monkeypatch):
    (tmp_path / "bare-1.0.dist-info").mkdir()
    (tmp_path / "bare-1.0.dist-info/entry_points.txt").write_text("[rsco]\nbare = bare_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry = load(metadata.entry_points(group="rsco"))
    assert registry.find("estimator", "filtering").origin == "rsco"
    (failure,) = registry.failures
    assert "bare_module" in failure
    assert "no METADATA" in failure
