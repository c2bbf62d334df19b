"""Two worker processes on loopback give the in-memory answer."""

import os
import pickle
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from samples import RESTS_ON_DROPS, classification, distance, regression, screening, smooth, truth

from rsco_core import Solver
from rsco_plugins import Hinge, LeastSquares, robust_mean
from rsco_plugins.dask import from_npy
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

N, CHUNK = 3000, 300


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def poisoned(make, n=N):
    """The poison fills the second tenth of the rows, which is one whole chunk."""
    X, y = make(n)
    rows = slice(n // 10, n // 5)
    X[rows], y[rows] = 0.1 * X[rows] - 4 * truth(4), y.max()
    return X, y


def on_workers_only(X, rows=CHUNK, action=None):
    """A Dask array that cannot be computed in this process."""
    driver = os.getpid()

    def load(chunk):
        assert os.getpid() != driver
        if action:
            action()
        return chunk

    return da.from_array(X, (rows, -1)).map_blocks(load, meta=X[:0])


@pytest.mark.parametrize(
    ("model", "make"), [(RobustRegressor(), regression), (RobustClassifier(), classification)]
)
@pytest.mark.parametrize("n", [N, 40_000])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_estimators(model, make, n):
    X, y = poisoned(make, n)
    expected, predictions = model.fit(X, y).coef_, model.predict(X)
    remote = on_workers_only(X, n // 10)
    model.fit(remote, da.from_array(y, n // 10))
    assert np.allclose(model.coef_, expected, atol=1e-8)
    assert not model.inlier_mask_[n // 10 : n // 5].any()
    assert np.allclose(model.predict(remote), predictions)


@pytest.mark.parametrize("choice", [None, "balanced", {1: 3}])
def test_wrong_labels_and_class_weights(rng, choice):
    X, y = classification(20_000, sharpness=6)
    y ^= rng.random(len(y)) < 0.1
    local, remote = (RobustClassifier(0.15, class_weight=choice) for _ in range(2))
    local.fit(X, y)
    remote.fit(on_workers_only(X, 4000), da.from_array(y, 4000))
    assert np.allclose(remote.coef_, local.coef_, atol=1e-4)
    assert np.allclose(remote.confusion_, [[0.9, 0.1], [0.1, 0.9]], atol=0.02)


@pytest.mark.parametrize("estimator", ["evidence", "filtering"])
def test_robust_mean(estimator):
    X, _ = poisoned(regression)
    found = robust_mean(on_workers_only(X), 0.101, estimator=estimator)
    assert np.allclose(found, robust_mean(X, 0.101, estimator=estimator))
    assert distance(found, 0) < 0.15


@pytest.mark.filterwarnings("ignore::rsco_core.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "builder"),
    [
        (LeastSquares, smooth(0.101).assume(sigma=1)),
        (Hinge, Solver.builder().assume(epsilon=0, second_moment=2).projector("ball", radius=3)),
    ],
)
def test_algorithm_1(kind, builder):
    X, y = poisoned(classification)
    solver = builder.iterations(2).build()
    found = solver.solve(kind(on_workers_only(X, 1100), y, fit_intercept=True))
    assert np.allclose(found.w, solver.solve(kind(X, y, fit_intercept=True)).w)


def test_no_result_holds_more_than_a_few_numbers_for_each_row(client, monkeypatch):
    sizes, gather = [], client.gather

    def recording(*args, **kwargs):
        results = gather(*args, **kwargs)
        sizes.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(client, "gather", recording)
    X, y = regression(N, 60)
    RobustRegressor().fit(on_workers_only(X), y)
    assert 0 < max(sizes) < X.nbytes / 20


def test_it_works_in_a_process_that_never_imported_distributed():
    program = """
import dask.array, rsco_plugins
print(rsco_plugins.robust_mean(dask.array.ones((40, 1), chunks=10), 0.1).round(6))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[1.]"


def test_a_component_that_wants_all_gradients_is_refused():
    with pytest.raises(ValueError, match="to the driver"):
        robust_mean(on_workers_only(regression()[0]), 0.1, estimator="coordinate-median")


def test_a_value_that_is_not_finite_is_named():
    X, y = regression(N)
    X[1234, 2] = np.nan
    with pytest.raises(ValueError, match="NaN at row 1234, column 2"):
        LeastSquares(on_workers_only(X), y)


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_file_on_disk(tmp_path):
    X, y = poisoned(regression)
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    solver, remote = screening().build(), from_npy(tmp_path / "X.npy", chunk_rows=700)
    assert remote.chunks == ((700, 700, 700, 700, 200), (4,))
    assert (
        distance(solver.solve(LeastSquares(remote, y)).w, solver.solve(LeastSquares(X, y)).w) < 1e-6
    )


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_worker_is_killed_during_the_fit(client, tmp_path):
    X, y = poisoned(regression, 10_000)
    before = set(client.run(os.getpid).values())

    def die_once_midway():
        (tmp_path / f"read-{time.time_ns()}").touch()
        if len(list(tmp_path.glob("read-*"))) > 25 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    found = RobustRegressor().fit(on_workers_only(X, 1000, action=die_once_midway), y)
    assert np.allclose(found.coef_, RobustRegressor().fit(X, y).coef_)
    assert before - set(client.run(os.getpid).values())


def test_long_vectors_reach_the_workers_without_a_warning_about_the_graph():
    X = da.random.default_rng(0).standard_normal((1_500_000, 1), chunks=(1_400_000, 1))
    y = 3 * X[:, 0].compute()
    problem, weights = LeastSquares(X, y), np.full(len(y), 1 / len(y))
    assert np.allclose(problem.gradients(np.ones(1)).weighted_sum(weights), -2, atol=0.02)
    assert np.array_equal(problem.targets, y)


@pytest.mark.parametrize(
    "derived",
    [
        lambda array: array,
        lambda array: array + 0,
        lambda array: array.rechunk({0: 2 * CHUNK}),
        lambda array: array.rechunk({-1: 2}) if array.ndim > 1 else array,
        lambda array: da.concatenate([array[:CHUNK], array[CHUNK:]]),
    ],
)
def test_a_problem_keeps_persisted_arrays_alive(client, derived):
    X, y = regression(N)
    problem = LeastSquares(*(derived(da.from_array(array, CHUNK).persist()) for array in (X, y)))
    client.submit(sum, []).result()  # By now the scheduler has heard of anything released.
    assert np.allclose(problem.losses(np.zeros(4) + 1), (X.sum(axis=1) - y) ** 2 / 2)


@pytest.mark.parametrize("kind", [RobustClassifier, RobustRegressor])
def test_chunks_of_unknown_size_are_named(kind):
    X, y = (da.from_array(part, chunks=CHUNK) for part in classification(N))
    some = X[:, 0] > 0
    with pytest.raises(ValueError, match=r"X\.compute_chunk_sizes"):
        kind().fit(X[some], y[some])
    with pytest.raises(ValueError, match=r"y\.compute_chunk_sizes"):
        kind().fit(X[some].compute_chunk_sizes(), y[some])
