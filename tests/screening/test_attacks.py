"""Screening recovers the clean fit, for every kind of problem."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    RESTS_ON_DROPS,
    classification,
    distance,
    location,
    logistic_regression,
    regression,
    screening,
    truth,
)
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import log_loss

from rsco_plugins import CustomProblem, LeastSquares, adversaries
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

seeds = st.integers(0, 10**6)


def relative_error(model, X, y):
    """The squared error on clean rows, over that of least squares on them."""
    return (1 - model.score(X, y)) / (1 - LinearRegression().fit(X, y).score(X, y))


def relative_log_loss(model, X, y):
    best = logistic_regression(C=1e4).fit(X, y)
    return log_loss(y, model.predict_proba(X)) / log_loss(y, best.predict_proba(X))


@given(seeds, st.floats(0, 7), st.floats(0.7, 7), st.integers(1, 20), st.floats(0.01, 0.1))
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_clusters_of_any_size_and_distance(seed, far, off, clusters, share):
    X, y = regression(1000, 6, seed=seed)
    options = {"distance": 10**far, "shift": 10**off, "clusters": clusters, "seed": seed}
    poisoned = adversaries.leverage_cluster(X, y, share, **options)
    assert relative_error(RobustRegressor(0.1).fit(poisoned.X, poisoned.y), X, y) < 1.2


@pytest.mark.parametrize("attack", [adversaries.leverage_cluster, adversaries.cancel_gradient])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_real_table(attack):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    poisoned = attack(X, y, 0.1)
    model = RobustRegressor(0.1).fit(poisoned.X, poisoned.y)
    assert relative_error(model, X, y) < 1.02
    assert np.array_equal(~model.inlier_mask_, poisoned.bad)


@pytest.mark.parametrize("epsilon", [0.25, 0.4])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_large_epsilon(epsilon):
    X, y = regression(2000)
    poisoned = adversaries.leverage_cluster(X, y, epsilon, shift=20)
    assert relative_error(RobustRegressor(epsilon).fit(poisoned.X, poisoned.y), X, y) < 1.05


def test_targets_at_every_scale():
    X, y = regression(2000)
    dirty = y + np.append(np.geomspace(1, 1e12, 200), np.zeros(1800))
    assert relative_error(RobustRegressor(0.1).fit(X, dirty), X, y) < 1.05


def test_a_decoy_cluster_does_not_use_up_the_search():
    X, y = regression(2000)
    poisoned = adversaries.leverage_cluster(X, y, 0.099)
    poisoned.y[np.flatnonzero(~poisoned.bad)[:2]] = 1e5
    assert relative_error(RobustRegressor(0.1).fit(poisoned.X, poisoned.y), X, y) < 1.02


@pytest.mark.parametrize("loss", ["huber", "quantile", "poisson"])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_other_regression_losses(rng, loss):
    X, y = regression(2000, noise=0.3)
    y = rng.poisson(np.exp(y / 2 + 1)).astype(float) if loss == "poisson" else y
    clean = RobustRegressor(0, loss=loss).fit(X, y)
    assert distance(RobustRegressor(0.1, loss=loss).fit(X, y).coef_, clean.coef_) < 0.01
    X[:200], y[:200] = 0.1 * X[:200] - 3 * truth(4), 60
    assert distance(RobustRegressor(0.1, loss=loss).fit(X, y).coef_, clean.coef_) < 0.05


@pytest.mark.parametrize(
    ("attack", "options"),
    [
        (adversaries.mislabelled_cluster, {"distance": 1}),
        (adversaries.mislabelled_cluster, {"distance": 10, "clusters": 4}),
        (adversaries.flip_labels, {"confident": True}),
        (adversaries.flip_labels, {}),
    ],
)
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_wrong_labels(attack, options):
    X, y = classification(3000, sharpness=4)
    poisoned = attack(X, y, 0.1, **options)
    assert relative_log_loss(RobustClassifier(0).fit(poisoned.X, poisoned.y), X, y) > 1.3
    assert relative_log_loss(RobustClassifier(0.1).fit(poisoned.X, poisoned.y), X, y) < 1.05


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_several_classes(rng, loss):
    X = rng.standard_normal((3000, 3))
    y = (4 * X + rng.gumbel(size=X.shape)).argmax(axis=1)
    X[:300], y[:300] = 0.1 * X[:300] + [6, 0, 0], 1
    model = RobustClassifier(0.1, loss=loss).fit(X, y)
    assert np.array_equal(np.flatnonzero(~model.inlier_mask_), np.arange(300))
    assert model.score(X[300:], y[300:]) > 0.8


def test_a_decision_on_a_sample_carries_over_to_all_rows():
    X, y = regression(60_000, 5)
    poisoned = adversaries.leverage_cluster(X, y, 0.09, clusters=3)
    poisoned.y[np.flatnonzero(~poisoned.bad)[:1]] = 1e5  # Too rare for the sample.
    model = RobustRegressor(0.1).fit(poisoned.X, poisoned.y)
    assert distance(model.coef_, truth(5)) < 0.015
    assert np.mean(model.inlier_mask_ == poisoned.bad) < 0.002


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_wide_regression():
    X, y = regression(1500, 620)
    poisoned = adversaries.cancel_gradient(X, y, 0.1)
    clean = Ridge(15).fit(X[~poisoned.bad], y[~poisoned.bad])
    model = RobustRegressor(0.1, alpha=15 / 1350).fit(poisoned.X, poisoned.y)
    assert distance(model.coef_, truth(620)) < 1.1 * distance(clean.coef_, truth(620))
    assert RobustRegressor(0.1, alpha=0.01).fit(X, y).inlier_mask_.all()


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_sparse_classifier(rng, loss):
    y = rng.integers(2, size=3000)
    rates = np.full((2, 2000), 0.005)
    rates[0, :40] = rates[1, 40:80] = 0.15
    X = rng.poisson(rates[y])
    X[:90], y[:90] = rng.poisson(np.where(np.arange(2000) < 20, 3, 0.005), (90, 2000)), 1
    X, model = scipy.sparse.csr_array(X), RobustClassifier(0.03, loss=loss, alpha=0.01)
    kept = model.fit(X, y).inlier_mask_
    assert kept[:90].mean() < 0.05
    assert kept[90:].mean() > 0.995
    assert model.fit(X[90:], y[90:]).inlier_mask_.mean() > 0.995


@pytest.mark.parametrize("size", [3, 1e3, 1e300])
def test_a_custom_loss(size):
    X, y = regression(1000)
    problem = CustomProblem(lambda w: (X @ w - y)[:, None] * X, *X.shape)
    assert screening().build().solve(problem).weights.mean() == 1
    X[:100], y[:100] = size * (1 + 0.1 * X[:100]), -3 * size
    assert distance(screening().build().solve(problem).w, truth(4)) < 0.1


def test_a_custom_mean(rng):
    problem = location(np.vstack([rng.standard_normal((900, 2)), np.full((100, 2), 10)]))
    assert distance(screening().build().solve(problem).w, 0) < 0.1


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_constraint_holds_under_attack():
    X, y = regression(1000)
    poisoned = adversaries.leverage_cluster(X, y, 0.1)
    solver = screening().projector("box", lower=0).build()
    result = solver.solve(LeastSquares(poisoned.X, poisoned.y))
    assert np.allclose(
        result.w, scipy.optimize.nnls(X[~poisoned.bad], y[~poisoned.bad])[0], atol=1e-5
    )
    assert result.guarantee.theorem == "The margin bound"
