"""Fits that are made many at a time agree with those that are made one by one."""

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import classification, logistic_regression

from rsco_plugins import LeastSquares, Logistic
from rsco_plugins._problems.linear import rough_fits
from rsco_plugins.projectors import Ball, Unconstrained
from rsco_plugins.screening._labels.confusion import NoiseForm
from rsco_plugins.screening._labels.scored import NoisyLabels


@given(st.integers(0, 10**6), st.sampled_from([0, 0.01]), st.sampled_from([0, 1, 30]))
def test_a_stack_of_logistic_fits_is_near_scikit_learns(seed, alpha, far):
    (X, y), rng = classification(300, seed=seed), np.random.default_rng(seed)
    problem, trusts = Logistic(X, y, alpha=alpha, fit_intercept=True), rng.random((3, len(y)))
    starts = far * rng.standard_normal((3, problem.dim))
    for trust, w in zip(trusts, rough_fits(problem, trusts, Unconstrained(), starts), strict=True):
        peer = logistic_regression(1 / (alpha * trust.sum()) if alpha else np.inf).fit(X, y, trust)
        best = np.append(peer.coef_, peer.intercept_)
        assert trust @ problem.losses(w) < 1.002 * (trust @ problem.losses(best))


def test_a_stack_keeps_to_its_domain_and_ignores_absurd_rows():
    X, y = classification(300)
    X[0], trust = 1e300, np.sign(np.arange(300.0))
    (w,) = rough_fits(Logistic(X, y), [trust], Ball(0.5), [np.zeros(X.shape[1])])
    assert np.linalg.norm(w) == pytest.approx(0.5)


def test_rough_least_squares_with_dependent_columns_has_the_least_norm(rng):
    Z = rng.standard_normal((200, 3))
    X, y = np.c_[Z, 100 * (Z[:, 0] + Z[:, 1])], Z.sum(axis=1) + rng.standard_normal(200)
    problem = LeastSquares(X, y, fit_intercept=True)
    (w,) = rough_fits(problem, [np.ones(200)], Unconstrained(), [np.zeros(5)])
    least = np.linalg.lstsq(scipy.stats.zscore(X), y - y.mean(), rcond=1e-9)[0]
    assert np.allclose(w[:-1] * X.std(axis=0), least, atol=1e-4)


def test_rough_least_squares_forgets_huge_cells_that_are_left_out(rng):
    X, y = 30 * rng.standard_normal((2000, 9)), rng.standard_normal(2000)
    X[:5, -1] = 1e9 * rng.random(5)
    trusts = [rng.uniform(0.5, 1, 2000)]
    trusts.append(trusts[0] * (np.arange(2000) > 5))
    problem = LeastSquares(X, y)
    _, w = rough_fits(problem, trusts, Unconstrained(), np.zeros((2, 9)))
    roots = np.sqrt(trusts[1])
    assert np.allclose(w, np.linalg.lstsq(roots[:, None] * X, roots * y, rcond=1e-9)[0], atol=1e-10)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(0.05, 0.2), st.floats(0.05, 0.2), st.floats(0.3, 3))
def test_the_confusion_of_two_classes_is_the_likeliest(seed, first, second, unit):
    rng = np.random.default_rng(seed)
    odds = 4 * rng.standard_normal(2000) + 1
    truth = odds + rng.logistic(size=2000) > 0
    labels = (truth ^ (rng.random(2000) < np.where(truth, second, first))).astype(np.intp)

    def misfit(point):
        ones = point[2] + (1 - point[2:].sum()) * scipy.special.expit(point[0] * odds + point[1])
        return -np.log(np.where(labels, ones, 1 - ones)).sum()

    bounds = [(0, 20), (-9, 9), (1e-6, 0.45), (1e-6, 0.45)]
    peer = scipy.optimize.minimize(misfit, [1, 0, first, second], bounds=bounds)
    fitter = NoisyLabels(labels, np.ones(2000), 0.5, NoiseForm(penalty=0))
    for scale in (1, unit):  # The second fit begins at the first.
        free = fitter.best(np.outer(scale * odds, [-0.5, 0.5]))[1]
        assert free.likelihood == pytest.approx(-peer.fun, abs=0.5)
        assert np.allclose(free.matrix.flat[1:3], peer.x[2:], atol=0.02)
