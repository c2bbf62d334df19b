import numpy as np
import pytest
import scipy
from samples import classification, distance, logistic_regression, regression, smooth, truth
from sklearn.linear_model import Ridge

from rsco_core import AssumptionError, Contract, Default, Guarantee, Outcome, Solver, testing
from rsco_plugins import AbsoluteLoss, CustomProblem, LeastSquares, LinearProblem, Logistic
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.projectors import Ball, Box, L1Ball, Simplex

UNITS = np.array([1e-3, 1, 50, 1e4])


def whitened(epsilon=0.1, radius=1e9):
    return smooth(epsilon, radius).assume(smoothness="estimate").preconditioner("whiten")


def exactly(builder):
    return builder.method("projected-gradient", output="last").iterations(12).build()


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("estimator", ["filtering", "evidence"])
@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csr_array])
def test_units_and_origins_do_not_matter(estimator, storage):
    X, y = regression(1000)
    poisoned = leverage_cluster(X, y, 0.1, distance=10, shift=20)
    problem = LeastSquares(storage((poisoned.X + 2000) * UNITS), poisoned.y, fit_intercept=True)
    result = whitened().estimator(estimator).build().solve(problem)
    assert rms((X + 2000) * UNITS @ result.w[:4] + result.w[4] - y) < 1.03 * 0.5
    assert result.weights[poisoned.bad].mean() < 0.05
    assert distance(result.history[-1].w[:4] * UNITS, result.w[:4] * UNITS) < 0.1


def test_huge_rows_and_useless_columns():
    X, y = regression(1000)
    wide = np.c_[X * UNITS, X[:, 0], np.zeros(1000), np.full(1000, 7)]
    dirty = np.where(np.arange(1000)[:, None] < 100, 1e300, wide)
    w = whitened().build().solve(LeastSquares(dirty, y, fit_intercept=True)).w
    assert rms(wide @ w[:-1] + w[-1] - y) < 1.03 * 0.5


def test_a_rare_level_and_a_rare_class_are_kept(rng):
    X, y = regression(2000)
    level = rng.random(2000) < 0.03
    solver = whitened().estimator("evidence").build()
    w = solver.solve(LeastSquares(np.c_[X * UNITS, level], y + 2 * level, fit_intercept=True)).w
    assert w[4] == pytest.approx(2, abs=0.25)
    labels = rng.random(2000) < scipy.special.expit(2 * X[:, 0] - 5)
    w = solver.solve(Logistic(X * UNITS, labels, fit_intercept=True)).w
    exact = logistic_regression(1e9).fit(X, labels)
    assert distance(w * [*UNITS, 1], [*exact.coef_[0], *exact.intercept_]) < 0.15


def test_a_ridge_stays_in_the_users_variables():
    X, y = regression()
    w = exactly(whitened(0)).solve(LeastSquares(X * UNITS, y, alpha=0.1)).w
    assert np.allclose(
        w, Ridge(0.1 * 600, fit_intercept=False, solver="svd").fit(X * UNITS, y).coef_
    )


def test_a_penalty_is_refused():
    with pytest.raises(AssumptionError, match="'whiten' cannot carry penalty 'l1'"):
        whitened().penalty("l1", strength=0.1).build()


@pytest.mark.parametrize("domain", [Ball(0.3, 0.1), Box(0, 0.2), L1Ball(0.3), Simplex()], ids=str)
def test_a_domain_that_binds_stays_in_the_users_variables(domain):
    X, y = regression()
    X = (X + X[:, :1]) * UNITS
    w = exactly(whitened(0).projector(domain)).solve(LeastSquares(X, y)).w
    signs, scales = np.array(list(np.ndindex(2, 2, 2, 2))) * 2 - 1, np.maximum(UNITS, 1)
    limits = {
        Ball: lambda w: 0.3**2 - distance(w, 0.1) ** 2,
        Box: lambda w: np.r_[w, 0.2 - w],
        L1Ball: lambda w: 0.3 - signs @ w,
        Simplex: lambda w: np.r_[w, w.sum() - 1, 1 - w.sum()],
    }[type(domain)]
    best = scipy.optimize.minimize(
        lambda v: rms(X @ (v / scales) - y) ** 2,
        np.zeros(4),
        constraints={"type": "ineq", "fun": lambda v: limits(v / scales)},
        tol=1e-13,
    )
    assert np.allclose(domain.project(w), w, atol=1e-14)
    # Whitened variables count from the start, so they hold w only to this. Where the domain binds
    # the loss has a slope, and shows that error in full. Only the simplex starts away from zero.
    rounding = np.finfo(float).eps * np.linalg.cond(X) * distance(domain.project(np.zeros(4)), 0)
    slope = distance(2 * (X @ w - y) @ X / len(y), 0)
    assert abs(rms(X @ w - y) ** 2 - best.fun) <= 1e-6 * best.fun + slope * rounding


def test_stated_constants_are_carried_and_checked():
    X, y = regression(2000)
    problem = LeastSquares(X * [1, 1, 10, 10], y)
    result = whitened(radius=5).assume(smoothness=110, sigma=30).build().solve(problem)
    assert result.guarantee.theorem == "Theorem 11"
    constants = result.constants
    assert (constants["smoothness"], constants["sigma"], constants["diameter"]) == (110, 30, 10)
    assert constants["smoothness_after_preconditioner"] == pytest.approx(1, rel=0.1)
    assert constants["diameter_after_preconditioner"] == pytest.approx(100, rel=0.1)
    refuted = whitened().assume(sigma=3).build().solve(problem).guarantee
    assert "refutes sigma = 3" in str(refuted)


def test_it_works_with_smoothing_on_custom_problems_and_on_several_classes():
    X, y = regression(1000)
    A = X * UNITS
    builder = Solver.builder().assume(epsilon=0.1, lipschitz="estimate").projector(Ball(1e5))
    for solver, problem in [
        (builder.preconditioner("whiten").build(), AbsoluteLoss(A, y)),
        (whitened().build(), CustomProblem(lambda w: (A @ w - y)[:, None] * A, 1000, 4)),
    ]:
        assert rms(A @ solver.solve(problem).w - y) < 1.03 * 0.5
    classes = np.digitize(y + X[::-1, 0], [-1, 1])
    w = whitened(0).build().solve(LinearProblem(A, classes, "softmax", fit_intercept=True)).w
    chances = scipy.special.softmax(np.c_[A, np.ones(1000)] @ w.reshape(3, 5).T, axis=1)
    assert rms(chances - logistic_regression(1e9).fit(X, classes).predict_proba(X)) < 0.01


@pytest.mark.parametrize("cells", [0, 10**6])
def test_the_changed_problem_keeps_its_true_abilities(monkeypatch, cells):
    monkeypatch.setattr("rsco_plugins.preconditioners._changed._SMALL_CELLS", cells)
    X, y = classification(80)
    original, v = Logistic(X * [1, 2, 3, 4], y, fit_intercept=True, alpha=0.1), np.arange(5.0)

    class Probe:
        contract = Contract()

        def defaults(self, known):
            return [Default("preconditioner", "whiten", "")]

        def guarantee(self, known):
            return Guarantee(None, "")

        def run(self, plan):
            testing.check_problem(plan.problem)
            assert {"losses", "subset", "perturbation", "sigma"} <= plan.problem.offers
            assert plan.problem.offers.isdisjoint({"fit", "features"})
            some = plan.problem.subset(np.array([3, 1]))
            assert np.allclose(some.losses(v), original.losses(plan.restore(v))[[3, 1]])
            return Outcome(v, np.ones(80), True)

    assert not np.allclose(Solver.builder().method(Probe()).build().solve(original).w, v)


def test_too_many_columns_are_refused():
    with pytest.raises(AssumptionError, match=r"dim is 2001\. Scale the columns"):
        whitened().build().solve(LeastSquares(np.ones((2, 2001)), np.ones(2)))


def test_columns_very_far_from_zero():
    X, y = regression()
    w = whitened(0, 1e12).build().solve(LeastSquares(X + 1e9, y, fit_intercept=True)).w
    assert distance(w[:4], truth(4)) < 0.1
