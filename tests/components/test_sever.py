import numpy as np
import pytest
import scipy
from samples import SEPARATED, classification, distance, location, regression, truth

from rsco_core import Solver
from rsco_plugins import LeastSquares, Logistic
from rsco_plugins.adversaries import leverage_cluster

SEVER = Solver.builder().assume(epsilon=0.1).method("sever").build()


def test_it_agrees_with_a_plain_transcription():
    poisoned = leverage_cluster(*regression(1000), 0.1)
    X, y, rows = poisoned.X, poisoned.y, np.arange(1000)
    for _ in range(4):
        w = np.linalg.lstsq(X[rows], y[rows], rcond=None)[0]
        gradients = (X[rows] @ w - y[rows])[:, None] * X[rows]
        gradients -= gradients.mean(axis=0)
        scores = np.abs(gradients @ np.linalg.svd(gradients, full_matrices=False)[2][0])
        rows = np.sort(rows[np.argsort(-scores)[int(0.05 * len(rows)) :]])
    result = SEVER.solve(LeastSquares(X, y))
    assert np.array_equal(np.flatnonzero(result.weights), rows)
    assert np.allclose(result.w, np.linalg.lstsq(X[rows], y[rows], rcond=None)[0])
    assert distance(result.w, truth(4)) < 0.2
    assert result.guarantee.theorem is None


@pytest.mark.filterwarnings(SEPARATED)
def test_it_filters_each_class_by_the_same_share():
    X, y = classification(2000)
    y &= X[:, 1] > 0
    weights = SEVER.solve(Logistic(X, y, fit_intercept=True)).weights
    assert abs(weights[y == 0].mean() - weights[y == 1].mean()) < 0.01
    assert weights.mean() < 0.9


def test_it_takes_a_custom_problem(rng):
    points = rng.standard_normal((500, 3))
    points[:50] = 20
    assert distance(SEVER.solve(location(points)).w, 0) < 0.25


@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("argument", ["X", "y", "offset", "precision"])
def test_rows_that_would_overflow_are_dropped_first(argument, storage):
    X, y = regression()
    given = {"X": X, "y": y, "offset": np.zeros(600), "precision": np.ones(600)}
    given[argument][:50] = 1e300
    result = SEVER.solve(LeastSquares(**given | {"X": storage(X)}))
    assert not result.weights[:50].any()
    assert distance(result.w, truth(4)) < 0.2
