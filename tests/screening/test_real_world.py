"""Clean data that is awkward in the ways real data is."""

import numpy as np
import pytest
import scipy
from samples import RESTS_ON_DROPS, distance, logistic_regression, regression, truth
from sklearn.linear_model import LinearRegression

from rsco_plugins import robust_mean
from rsco_plugins.projectors import Ball, Box
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor


@pytest.fixture
def sparse(rng):
    return scipy.sparse.csr_array(rng.random((1500, 2000)) * (rng.random((1500, 2000)) < 0.007))


@pytest.mark.parametrize("level", [-4, -2.5])
def test_rare_events_are_kept(rng, level):
    X = rng.standard_normal((3000, 3))
    y = rng.poisson(np.exp(level + 0.5 * X[:, 0]))
    found, ordinary = (RobustRegressor(e, loss="poisson").fit(X, y) for e in (0.1, 0))
    assert distance(found.coef_, ordinary.coef_) < 0.03
    assert found.predict(X).mean() == pytest.approx(y.mean(), rel=0.05)


def test_rare_events_in_a_sparse_table(rng, sparse):
    y = rng.poisson(0.13, 1500)
    model = RobustRegressor(loss="poisson", alpha=1e-3).fit(sparse, y)
    assert model.predict(sparse).mean() == pytest.approx(y.mean(), rel=0.05)


@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("alpha", [1e-3, 1e-4])
def test_labels_that_a_sparse_table_barely_predicts(rng, sparse, share, alpha):
    scores = sparse @ rng.standard_normal(2000)
    y = scores > np.quantile(scores, 1 - share)
    kept = RobustClassifier(alpha=alpha).fit(sparse, y).inlier_mask_
    assert min(kept[y].mean(), kept[~y].mean()) > 0.9


def test_skewed_noise_keeps_its_mean(rng):
    X, y = regression(3000, noise=0)
    y += rng.lognormal(size=3000)
    assert RobustRegressor().fit(X, y).intercept_ == pytest.approx(np.exp(0.5), abs=0.1)


def test_a_group_larger_than_epsilon_stays_in_the_mean(rng):
    X = np.column_stack([rng.standard_normal((1000, 3)), np.arange(1000) < 170])
    assert np.allclose(robust_mean(X, 0.1), X.mean(axis=0))


def test_categories_that_the_sample_of_a_large_table_misses():
    X, y = regression(40_000, 20)
    levels = np.eye(40_000, 20)
    model = RobustRegressor().fit(np.hstack([X, levels]), y + 50 * levels.sum(axis=1))
    assert np.allclose(model.coef_[20:], 50, atol=2)


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_few_heavy_rows_in_a_large_table():
    X, y = regression(40_000, 20)
    heavy = np.arange(40_000) < 4
    model = RobustRegressor().fit(X, y + 12 * heavy, sample_weight=np.where(heavy, 800, 1))
    assert not model.inlier_mask_[heavy].any()
    assert distance(model.coef_, truth(20)) < 0.03


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_the_unit_of_the_weights_does_not_matter(weight):
    X, y = regression()
    y[:50] = 100
    found = RobustRegressor().fit(X, y, sample_weight=np.full(600, weight))
    assert np.allclose(found.coef_, RobustRegressor().fit(X, y).coef_)


@pytest.mark.parametrize(("n", "dim"), [(99, 49), (60, 40), (40, 100)])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_gross_targets_in_a_small_wide_table(n, dim):
    X, y = regression(n, dim)
    y[:3] = 1000
    model = RobustRegressor().fit(X, y)
    assert np.flatnonzero(~model.inlier_mask_).tolist() == [0, 1, 2]
    assert np.allclose(model.coef_, RobustRegressor(0).fit(X[3:], y[3:]).coef_, atol=1e-6)


def test_a_constraint_on_columns_far_from_zero():
    X, y = regression()
    found = RobustRegressor(0, projector=Box(lower=0)).fit(X + np.array([1e7, 1.7e9, 1e7, 0]), y)
    assert np.allclose(found.coef_, LinearRegression(positive=True).fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize(("classes", "dim"), [(25, 6), (8, 80)])
def test_many_classes(rng, classes, dim):
    y = rng.integers(classes, size=1000)
    X = 3 / dim**0.5 * rng.standard_normal((classes, dim))[y] + rng.standard_normal((1000, dim))
    expected = logistic_regression(C=1, tol=1e-9, max_iter=1000).fit(X, y)
    found = RobustClassifier(0, alpha=1e-3).fit(X, y)
    assert np.allclose(found.coef_, expected.coef_, atol=1e-3)
    assert np.allclose(found.intercept_, expected.intercept_, atol=1e-3)
    assert RobustClassifier(0.1, alpha=1e-3).fit(X, y).inlier_mask_.mean() > 0.99


def test_several_classes_with_a_constraint():
    X, y = regression(1000)
    model = RobustClassifier(projector=Ball(1)).fit(X, np.digitize(y, [-1, 1]))
    assert np.linalg.norm(model.coef_, axis=1)[[0, 2]] == pytest.approx(1)
    assert model.converged_


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_small_poison_in_many_rare_columns_makes_no_real_cell_outlying(rng):
    marks = rng.random((2000, 60)) < np.geomspace(0.005, 0.2, 60)
    X = marks / marks.std(axis=0)
    y = X @ rng.normal(0, 0.2, 60) + rng.standard_normal(2000)
    X[:180], y[:180] = rng.normal(0.1, 0.05, (180, 60)), -3
    model = RobustRegressor(0.1).fit(X, y)
    assert model.inlier_mask_[180:].mean() > 0.99
    assert model.inlier_mask_[:180].mean() < 0.1
