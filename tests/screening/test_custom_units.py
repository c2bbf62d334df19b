import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import screening

from rsco_plugins import CustomProblem, LeastSquares, refit
from rsco_plugins.projectors import Box, Simplex, Unconstrained

UNITS = np.geomspace(0.01, 1000, 4)


def outputs(rng, n=600):
    Z = rng.standard_normal((n, len(UNITS)))
    return Z, Z @ rng.standard_normal((len(UNITS), 3)) + 0.5 * rng.standard_normal((n, 3))


def problem_of(X, Y, slope=lambda residuals: residuals, calls=None):
    def gradients(w):
        (calls if calls is not None else []).append(w)
        slopes = slope(X @ w.reshape(X.shape[1], -1) - Y)
        return (X[:, :, None] * slopes[:, None]).reshape(len(X), -1)

    return CustomProblem(gradients, len(X), X.shape[1] * Y.shape[1])


def fitted(problem, domain):
    fit = refit(problem, np.ones(problem.n_samples), domain, np.zeros(problem.dim))
    assert fit.converged
    return fit.w


@pytest.mark.parametrize("output_units", [1, np.array([0.01, 1, 1000])])
@pytest.mark.parametrize("slope", [lambda residuals: residuals, np.tanh])
def test_screening_finds_the_same_rows_in_any_units(rng, output_units, slope):
    Z, Y = outputs(rng)
    Z[:30], Y[:30] = 2 + 0.3 * Z[:30], -10
    calls = []
    problem = problem_of(Z * UNITS, Y * output_units, lambda r: slope(r / output_units), calls)
    result = screening().build().solve(problem, seed=0)
    w = result.w.reshape(-1, 3) * UNITS[:, None] / output_units
    assert result.converged
    assert result.weights[:30].max() < 0.01
    assert np.abs(w - np.linalg.lstsq(Z[30:], Y[30:], rcond=None)[0]).max() < 0.03
    assert len(calls) < 10_000


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0, 1000]))
def test_a_refit_is_least_squares_whatever_the_units_and_centres(seed, centre):
    rng = np.random.default_rng(seed)
    Z, Y = outputs(rng, 100)
    ones, scales = np.ones(len(Z)), 10 ** rng.uniform(-3, 3, 3)
    X = np.c_[(Z + centre) * 10 ** rng.uniform(-4, 4, len(UNITS)), ones, 0 * ones]
    w = fitted(problem_of(X, Y * scales), Unconstrained()).reshape(-1, 3) / scales
    plain = np.c_[Z, ones]
    assert np.allclose(X @ w, plain @ np.linalg.lstsq(plain, Y, rcond=None)[0], atol=1e-3)


def test_a_domain_stays_in_the_users_variables(rng):
    Z, Y = outputs(rng)
    calls, y = [], Z @ [1, -1, 1, 1] + Y[:, 0] / 10
    w = fitted(problem_of(Z * UNITS, y[:, None], calls=calls), Box(lower=0))
    assert np.allclose(w * UNITS, scipy.optimize.nnls(Z, y)[0], atol=1e-5)
    assert np.min(calls) >= 0


def test_a_domain_without_room_to_probe(rng):
    X = rng.standard_normal((600, len(UNITS))) * UNITS
    truth = np.array([0.4, 0.3, 0.2, 0.1])
    w = fitted(problem_of(X, (X @ truth)[:, None]), Simplex())
    assert np.allclose(w, truth, atol=1e-3)


def test_large_gradients_are_not_taken_for_curvature(rng):
    points = rng.standard_normal((300, len(UNITS))) * UNITS
    w = fitted(CustomProblem(lambda w: w - points, *points.shape), Unconstrained())
    assert np.allclose(w, points.mean(axis=0), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_an_answer_near_the_start_costs_no_real_rows(seed):
    points = np.random.default_rng(seed).standard_normal((800, 1))
    problem = CustomProblem(lambda w: w - points + points.mean() / 2, *points.shape)
    assert screening().build().solve(problem, seed=0).weights.mean() > 0.995


def test_a_start_that_the_domain_forces_far_off(rng):
    Z = rng.standard_normal((500, 4))
    X, y = Z * [1, 1, 1e6, 1], Z @ [1, 2, -1, 0.5] + rng.standard_normal(500)
    exact = refit(LeastSquares(X, y), np.ones(500), Simplex(), np.zeros(4)).w
    assert np.allclose(fitted(problem_of(X, y[:, None]), Simplex()), exact, atol=1e-4)
