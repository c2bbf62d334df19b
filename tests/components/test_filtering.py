import numpy as np
import pytest
import scipy
import transcription
from hypothesis import given
from hypothesis import strategies as st
from samples import distance, estimate

from rsco_core import ArrayGradients
from rsco_plugins import robust_mean
from rsco_plugins.estimators import Filtering


@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([0.0213, 0.1013, 0.2013]))
def test_it_agrees_with_the_paper_on_ordinary_data(seed, dim, epsilon):
    points = np.random.default_rng(seed).standard_normal((400, dim))
    points[: int(epsilon * 400)] += 3
    mean, weights = transcription.algorithm_2(points, epsilon)
    found = estimate(Filtering(), points, epsilon)
    assert np.allclose(found.mean, mean, atol=1e-8)
    assert np.allclose(found.weights, weights, atol=1e-6)


def test_many_columns_agree_with_the_paper(rng):
    points = rng.standard_normal((400, 160))
    points[:30] += 0.5
    mean = transcription.algorithm_2(points, 0.101)[0]
    assert np.allclose(estimate(Filtering(), points, 0.101).mean, mean, atol=1e-6)


def test_the_matrix_free_path_agrees_with_the_paper(rng):
    points = rng.standard_normal((300, 620)) * (rng.random((300, 620)) < 0.1)
    points[:25] += 0.5
    found = robust_mean(scipy.sparse.csr_array(points), 0.101, estimator="filtering")
    assert np.allclose(found, transcription.algorithm_2(points, 0.101)[0], atol=1e-4)


def test_equal_rows_keep_their_value():
    assert np.allclose(estimate(Filtering(), np.full((20, 3), 7.0), 0.1).mean, 7)


def test_tied_scores_leave_weight():
    found = estimate(Filtering(), np.resize([1.0, -1.0], (100, 1)), 0.1)
    assert found.mean == pytest.approx(0, abs=1e-9)
    assert 0.7 <= found.weights.mean() <= 0.8 + 1e-9


def test_without_corruption_it_is_the_mean(rng):
    points = rng.exponential(size=(50, 3))
    assert np.allclose(estimate(Filtering(), points, 0).mean, points.mean(axis=0))


@pytest.mark.parametrize("size", [1e200, 1e300, -1.7e308])
def test_huge_rows_do_not_overflow(rng, size):
    points = rng.standard_normal((1000, 5))
    points[:100] = size
    found = estimate(Filtering(), points, 0.1)
    assert distance(found.mean, 0) < 0.3
    assert not found.weights[:100].any()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(rng, unit):
    points = rng.standard_normal((200, 3))
    found = estimate(Filtering(), points * unit, 0.101).mean / unit
    assert np.allclose(found, estimate(Filtering(), points, 0.101).mean)


def test_geometric_outliers_take_a_few_dozen_rounds(rng):
    class Counting(ArrayGradients):
        rounds = 0

        def project(self, directions):
            self.rounds += 1
            return super().project(directions)

    points = rng.standard_normal((10_000, 5))
    points[:999, 0] = 1.5 ** np.arange(999)
    gradients = Counting(points)
    assert distance(Filtering().estimate(gradients, {"epsilon": 0.1}, rng).mean, 0) < 0.1
    assert gradients.rounds <= 48


def test_it_finds_a_new_direction_orthogonal_to_the_last(rng):
    points = 0.1 * rng.standard_normal((400, 700))
    points[:20, 0], points[20:40, 1] = 20, 15
    assert np.abs(estimate(Filtering(), points, 0.1).mean).max() < 0.05


@pytest.mark.parametrize("blur", [0, 1e-3])
@pytest.mark.parametrize("share", [0.15, 0.3, 0.5])
def test_a_newsvendors_two_slopes_lose_about_two_epsilon(rng, share, blur):
    slopes = np.where(np.arange(1000) < 1000 * share, -4.0, 1.0) + blur * rng.random(1000)
    assert estimate(Filtering(), slopes[:, None], 0.1).weights.mean() == pytest.approx(
        0.8, abs=0.04
    )


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_left_equal_lose_the_same_however_they_round(seed):
    rng = np.random.default_rng(seed)
    low, high = rng.uniform(-9, -3), rng.uniform(0.5, 2)
    slopes = rng.permutation(np.where(np.arange(1000) < 150, low, high))
    weights = estimate(Filtering(), slopes[:, None], 0.1).weights
    assert np.allclose(weights, (slopes > 0) * 0.8 / 0.85)


def test_a_single_row_is_no_tie(rng):
    points = np.append(rng.standard_normal(9), 8)[:, None]
    mean, weights = transcription.algorithm_2(points, 0.04)
    found = estimate(Filtering(), points, 0.04)
    assert np.allclose(found.weights, weights)
    assert np.allclose(found.mean, mean)


@pytest.mark.parametrize("estimator", ["filtering", "evidence"])
def test_tied_eigenvalues_hide_nothing(estimator):
    rows = np.tile(np.eye(400), (5, 1))
    assert np.allclose(robust_mean(rows, 0.1, estimator=estimator), 1 / 400, atol=1 / 399)


def test_a_solver_that_finds_no_eigenvector_is_replaced(rng, monkeypatch):
    calls = []

    def fail(operator, **options):
        calls.append(operator)
        raise scipy.sparse.linalg.ArpackError(3)

    monkeypatch.setattr("scipy.sparse.linalg.eigsh", fail)
    points = rng.standard_normal((1500, 310))
    points[:150] = 2
    assert distance(robust_mean(points, 0.1), 0) < 0.6
    assert calls


@pytest.mark.parametrize("estimator", ["filtering", "evidence"])
@pytest.mark.parametrize(("count", "shift"), [(4000, 1.5), (4000, 100), (20, 100)])
def test_the_short_cuts_for_large_tables_cost_no_accuracy(rng, estimator, count, shift):
    points = rng.standard_normal((40_000, 30))
    points[:count] += shift
    error = distance(robust_mean(points, 0.1, estimator=estimator), points[count:].mean(axis=0))
    assert error < (0.05 if estimator == "filtering" else 0.003)
