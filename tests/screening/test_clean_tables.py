"""Clean tables whose form could pass for an attack: whole numbers, copies, few rows, a large ε."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from rsco_core import DataWarning, Solver
from rsco_plugins import CustomProblem
from rsco_plugins.data_warnings import EpsilonTooSmallWarning
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor


def gaussian(n, seed, d=3):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d))
    return X, X.sum(axis=1) + rng.standard_normal(n)


@pytest.mark.parametrize("loss", ["poisson", "negative-binomial", "squared"])
@pytest.mark.parametrize("slope", [0, 0.2])
@pytest.mark.parametrize("mean", [0.1, 0.2, 0.3, 0.5, 1])
def test_the_space_between_counts_is_no_gap(loss, slope, mean, rng):
    X = rng.standard_normal((2000, 3))
    y = rng.poisson(mean * np.exp(slope * X[:, 0]))
    fitted = RobustRegressor(loss=loss).fit(X, y).predict(X)
    assert fitted.mean() == pytest.approx(y.mean(), rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_copies_of_every_row_are_no_evidence(seed):
    X, y = gaussian(200, seed)
    once = RobustClassifier().fit(X, y > 0).coef_
    weighted = RobustClassifier().fit(X, y > 0, np.full(200, 30))
    repeated = RobustClassifier().fit(X.repeat(20, axis=0), y.repeat(20) > 0)
    assert np.allclose([weighted.coef_, repeated.coef_], once, rtol=1e-4)


@pytest.mark.parametrize("epsilon", [0.4, 0.49])
@pytest.mark.parametrize("seed", range(6))
def test_gaussian_rows_stay_at_any_epsilon(epsilon, seed):
    X, y = gaussian(300, seed)
    assert np.allclose(RobustRegressor(epsilon).fit(X, y).coef_, LinearRegression().fit(X, y).coef_)


@pytest.mark.parametrize("n", [6, 8, 12])
def test_a_few_clean_rows_seldom_look_like_gross_errors(n, recwarn):
    for seed in range(30):
        RobustRegressor().fit(*gaussian(n, seed, 1))
    assert len(recwarn) <= 1


@pytest.mark.parametrize(("n", "d"), [(8, 2), (10, 4), (20, 9)])
def test_half_of_the_rows_that_a_fit_passes_through_do_not_condemn_the_rest(n, d, recwarn):
    fits = [RobustRegressor().fit(*gaussian(n, seed, d)) for seed in range(30)]
    assert max(fit.contamination_ for fit in fits) < 0.5
    assert sum(w.category is EpsilonTooSmallWarning for w in recwarn) <= 1


@pytest.mark.parametrize("n", [15, 19, 29])
def test_the_budget_is_not_rounded_for_fractional_weights(n):
    (X, y), weights = gaussian(n, 0), np.ones(n)
    y[:3], weights[:3] = 1e4, 0.099 * (n - 3) / 0.901 / 3
    clean = LinearRegression().fit(X[3:], y[3:])
    assert np.allclose(RobustRegressor(0.1).fit(X, y, weights).coef_, clean.coef_, atol=0.2)


def test_a_warning_on_a_sample_quotes_the_users_epsilon():
    X, y = gaussian(6500, 0)
    y[:900] = 40
    with pytest.warns(DataWarning, match=r"epsilon=0\.08 looks too small"):
        RobustRegressor(0.08).fit(X, y)


def test_a_risk_without_a_minimum_is_named(rng):
    gains = 1 + rng.standard_normal((300, 3))
    solver = Solver.builder().assume(epsilon=0.1).method("screening").build()
    with pytest.raises(ValueError, match="falls without end"):
        solver.solve(CustomProblem(lambda w: -gains, 300, 3))
