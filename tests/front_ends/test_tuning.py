"""The standardized penalty, and the estimators that choose their own."""

import pickle

import dask.array as da
import numpy as np
import pytest
import scipy
from samples import RESTS_ON_DROPS, logistic_regression
from sklearn.linear_model import ElasticNet, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_predict

from rsco_plugins import LinearProblem
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.sklearn import RobustClassifierCV, RobustRegressor, RobustRegressorCV

pytestmark = pytest.mark.filterwarnings("ignore:The table was mended", RESTS_ON_DROPS)


def table(rng, n, d, used=None):
    X, w = rng.standard_normal((n, d)), rng.standard_normal(d) * (np.arange(d) < (used or d))
    w /= np.linalg.norm(w)
    return X, X @ w + rng.standard_normal(n), w


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array, da.from_array])
@pytest.mark.parametrize("l1_ratio", [0.01, 0.9])
def test_a_standardized_penalty_is_that_on_scaled_columns(rng, convert, l1_ratio):
    X, y, _ = table(rng, 301, 4)
    X = np.c_[X * [1e-3, 1, 50, 1e4], 7 * (X[:, 0] > 1)]
    others = [np.abs(c - np.median(c)) for c in X.T[:4]]
    scales = np.array([*(np.quantile(c[c > 0], 0.5, method="lower") / 0.6745 for c in others), 7])
    ours = RobustRegressor(0, alpha=0.1, l1_ratio=l1_ratio, standardize=True).fit(convert(X), y)
    theirs = ElasticNet(0.1, l1_ratio=l1_ratio, tol=1e-12).fit(X / scales, y)
    assert np.allclose(ours.coef_ * scales, theirs.coef_, atol=1e-5)


def test_a_wide_rough_fit_has_each_column_s_own_ridge(rng):
    X, y, _ = table(rng, 60, 700)
    problem = LinearProblem(
        X * 10 ** rng.uniform(-2, 2, 700), y, "squared", alpha=5, standardize=True
    )
    rough, exact = (
        problem.fit(np.ones(60), Unconstrained(), np.zeros(700), rough=r) for r in (1, 0)
    )
    assert problem.losses(rough.w).mean() < 1.01 * problem.losses(exact.w).mean()


def test_bad_cells_do_not_set_a_column_s_scale(rng):
    X, y, _ = table(rng, 2000, 3)
    model = RobustRegressor(alpha=1, standardize=True, cells="mend")
    X[:1200, 0], X[-40:, 1] = np.nan, np.nan
    with_blanks = model.fit(X, y).coef_
    assert np.allclose(model.fit(np.nan_to_num(X, nan=-999), y).coef_, with_blanks)


def test_the_losses_are_those_of_held_out_ridges(rng):
    X, y, _ = table(rng, 200, 30)
    model = RobustRegressorCV(0, alphas=[0.01, 3, 0.2], cv=KFold(4)).fit(X, y)
    # A fold has the same penalty on its summed loss as the whole table.
    held_out = [cross_val_predict(Ridge(200 * alpha), X, y, cv=4) for alpha in (3, 0.2, 0.01)]
    assert model.alphas_.tolist() == [3, 0.2, 0.01]
    assert np.allclose(model.cv_losses_, np.mean((held_out - y) ** 2, axis=1) / 2, rtol=1e-3)
    assert model.alpha_ == model.alphas_[model.cv_losses_.argmin()]
    assert np.allclose(model.coef_, Ridge(200 * model.alpha_).fit(X, y).coef_)


@pytest.mark.parametrize(
    ("shape", "options", "scale"),
    [
        ((200, 80), {}, 1),
        ((100, 150), {}, 1e4),
        ((200, 80, 4), {"l1_ratio": 1}, 1e-3),
        ((12_000, 300), {}, 1),
    ],
)
def test_it_is_nearly_as_good_as_the_best_penalty_on_the_clean_rows(rng, shape, options, scale):
    X, y, w = table(rng, *shape)
    bad, units = len(y) // 20, 10 ** rng.uniform(-2, 3, len(w))
    alphas = np.geomspace(0.01, 3, 12)
    peers = [ElasticNet(a / 3, l1_ratio=1) if options else Ridge(a * len(y)) for a in alphas]
    best = min(np.sum((peer.fit(X[bad:], y[bad:]).coef_ - w) ** 2) for peer in peers)
    y[:bad] += 50
    model = RobustRegressorCV(standardize=True, **options).fit(X * units, scale * y)
    assert np.sum((model.coef_ * units / scale - w) ** 2) < 1.35 * best


def test_the_path_goes_on_past_a_plateau(rng):
    X = rng.standard_normal((500, 1)) + 0.003 * rng.standard_normal((500, 2))
    y = 300 * (X[:, 0] - X[:, 1]) + 0.1 * rng.standard_normal(500)
    assert RobustRegressorCV().fit(X, y).score(X, y) > 0.99


@pytest.mark.parametrize("loss", ["quantile", "huber", "poisson"])
def test_the_path_suits_the_units_of_any_loss(rng, loss):
    X, y, _ = table(rng, 150, 30)
    y = rng.poisson(1e4 * np.exp(y / 3))
    model = RobustRegressorCV(loss=loss).fit(X * 1e3, y)
    assert model.alphas_[0] > model.alpha_ > model.alphas_[-1]
    assert model.cv_losses_.min() < 0.9 * model.cv_losses_[0]


def test_a_classifier_chooses_on_a_table_with_blanks(rng):
    X, _, w = table(rng, 5200, 40)
    y = 3 * X @ w + rng.logistic(size=5200) > 0
    peers = (logistic_regression(C=C).fit(X[:200], y[:200]) for C in np.geomspace(0.01, 10, 10))
    best = min(log_loss(y[200:], peer.predict_proba(X[200:])) for peer in peers)
    spoiled = np.where(rng.random((200, 40)) < 0.03, np.nan, X[:200])
    model = pickle.loads(pickle.dumps(RobustClassifierCV(cells="mend").fit(spoiled, y[:200])))
    assert log_loss(y[200:], model.predict_proba(X[200:])) < 1.12 * best


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": []}, "alphas must be None or a list"),
        ({"alphas": 10}, "alphas must be None or a list"),
        ({"alphas": [-1]}, "Each of alphas must be a number"),
        ({"cv": 1}, "cv must be 2 or more"),
        ({"cv": [([0], [])]}, "cv has no fold"),
        ({"standardize": "yes"}, "standardize must be True or False"),
    ],
)
def test_bad_options_are_named(rng, options, message):
    with pytest.raises(ValueError, match=message):
        RobustRegressorCV(**options).fit(*table(rng, 50, 2)[:2])
