"""With ε = 0, every problem reaches the optimum of scipy or scikit-learn."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from samples import classification, logistic_regression, regression, screening
from sklearn import linear_model, svm

from rsco_core import Solver
from rsco_plugins import AbsoluteLoss, CustomProblem, Hinge, LeastSquares, Logistic
from rsco_plugins.projectors import Box, L1Ball
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

ALPHA, N = 0.05, 200
LOSSES = {
    LeastSquares: lambda z, y: (z - y) ** 2 / 2,
    AbsoluteLoss: lambda z, y: np.abs(z - y),
    Logistic: lambda z, y: np.logaddexp(0, -(2 * y - 1) * z),
    Hinge: lambda z, y: np.maximum(0, 1 - (2 * y - 1) * z),
}
REFERENCES = {
    LeastSquares: linear_model.Ridge(ALPHA * N),
    AbsoluteLoss: svm.SVR(kernel="linear", C=1 / (ALPHA * N), epsilon=0, tol=1e-7),
    Logistic: logistic_regression(C=1 / (ALPHA * N), tol=1e-10),
    Hinge: svm.SVC(kernel="linear", C=1 / (ALPHA * N), tol=1e-7),
}


def parameters(model):
    return np.append(model.coef_, model.intercept_)


def excess(kind, solver, seed=0, storage=np.asarray):
    X, y = (classification if kind in (Logistic, Hinge) else regression)(N, seed=seed)

    def risk(w):
        return LOSSES[kind](X @ w[:-1] + w[-1], y).mean() + ALPHA / 2 * w[:-1] @ w[:-1]

    w = solver.solve(kind(storage(X), y, fit_intercept=True, alpha=ALPHA)).w
    return risk(w) - risk(parameters(REFERENCES[kind].fit(X, y)))


@given(st.sampled_from(list(LOSSES)), st.integers(0, 10**6), st.booleans())
def test_the_exact_learner(kind, seed, sparse):
    storage = scipy.sparse.csr_array if sparse else np.asarray
    assert abs(excess(kind, screening(0).build(), seed, storage)) < 2e-5


@pytest.mark.parametrize("kind", LOSSES)
def test_projected_gradient(kind):
    constant = "smoothness" if kind in (LeastSquares, Logistic) else "lipschitz"
    builder = Solver.builder().assume(epsilon=0, **{constant: "estimate"}).iterations(3000)
    builder = builder.projector("ball", radius=3).method("projected-gradient", output="tail")
    assert abs(excess(kind, builder.build())) < (1e-8 if constant == "smoothness" else 2e-3)


def test_a_custom_loss():
    X, y = regression()
    expected = scipy.optimize.minimize(lambda w: np.log(np.cosh(X @ w - y)).mean(), np.zeros(4)).x
    problem = CustomProblem(lambda w: np.tanh(X @ w - y)[:, None] * X, *X.shape)
    assert np.allclose(screening(0).build().solve(problem).w, expected, atol=1e-4)


def test_the_quantile_loss():
    X, y = regression()
    expected = linear_model.QuantileRegressor(quantile=0.8, alpha=0).fit(X, y)
    found = RobustRegressor(0, loss="quantile", quantile=0.8).fit(X, y)
    assert np.allclose(parameters(found), parameters(expected), atol=2e-3)


def test_the_poisson_loss(rng):
    X, y = regression(noise=0)
    y = rng.poisson(np.exp(y))
    expected = linear_model.PoissonRegressor(alpha=0.1, tol=1e-10).fit(X, y)
    found = RobustRegressor(0, loss="poisson", alpha=0.1).fit(X, y)
    assert np.allclose(found.predict(X), expected.predict(X), rtol=1e-5)


def test_the_huber_loss(rng):
    X, y = regression(2000, noise=0)
    y += rng.standard_t(2, len(y))
    found = RobustRegressor(0, loss="huber", fit_intercept=False).fit(X, y)
    threshold = 1.345 * 1.4826 * np.median(np.abs(y - found.predict(X)))
    expected = scipy.optimize.least_squares(
        lambda w: X @ w - y, np.zeros(4), loss="huber", f_scale=threshold
    )
    assert np.allclose(found.coef_, expected.x, atol=1e-3)


def test_several_classes(rng):
    X = rng.standard_normal((N, 3))
    y = (2 * X + rng.gumbel(size=X.shape)).argmax(axis=1)
    expected = logistic_regression(C=1 / (ALPHA * N), tol=1e-10).fit(X, y)
    found = RobustClassifier(0, alpha=ALPHA).fit(X, y)
    assert np.allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-5)
    hinge = RobustClassifier(0, loss="hinge", alpha=ALPHA).fit(X, y)
    assert np.allclose(hinge.coef_[2], REFERENCES[Hinge].fit(X, y == 2).coef_, atol=5e-3)


@pytest.mark.parametrize("alpha", [0, 0.1])
def test_more_columns_than_a_gram_matrix_is_kept_for(alpha):
    X, y = regression(1500, 650)
    expected = linear_model.Ridge(alpha * len(y) + 1e-9).fit(X, y)
    found = RobustRegressor(0, alpha=alpha).fit(X, y)
    assert np.allclose(parameters(found), parameters(expected), atol=1e-5)


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-3, 1, 1e4, 10]])
def test_nonnegative_least_squares(units):
    X, y = regression()
    X = (X + X[:, :1]) * units
    found = RobustRegressor(0, projector=Box(lower=0)).fit(X, y + 5)
    expected = linear_model.LinearRegression(positive=True).fit(X, y + 5)
    assert np.allclose(found.predict(X), expected.predict(X), atol=1e-4)


def test_the_lasso():
    X, y = regression()
    expected = linear_model.Lasso(0.2, tol=1e-12).fit(X, y)
    found = RobustRegressor(0, projector=L1Ball(np.abs(expected.coef_).sum())).fit(X, y)
    assert np.allclose(parameters(found), parameters(expected), atol=1e-5)
