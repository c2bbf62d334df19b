"""Linear problems on Dask arrays, with the scheduler that runs in this thread."""

import pickle
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import scipy
from samples import peak_bytes, regression

from rsco_core import Contract, Guarantee, Outcome, Solver
from rsco_plugins import LeastSquares, LinearProblem, losses
from rsco_plugins.projectors import Unconstrained

FREE = Unconstrained()


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def watched(X, rows, action):
    return da.from_array(X, (rows, -1), name=False).map_blocks(
        lambda chunk: (action(), chunk)[1], meta=X[:0], name="watched"
    )


def keep(block):
    return 1.0 * (block.cells() @ np.eye(block.cells().shape[1])[0] < 1.5)


def fitted(problem, size=200):
    """As a method does it: a rough fit to a sample, and then an exact one."""

    def rough(sample):
        return sample.fit(keep, FREE, np.zeros(sample.dim), rough=True).w

    fit = problem.fit(keep, FREE, problem.on_sample(size, np.random.default_rng(0), rough))
    assert fit.converged
    return fit


class Asymmetric:
    def values(self, z, y):
        return np.maximum(z - y, 3 * (y - z))

    def slopes(self, z, y):
        return np.where(z > y, 1.0, -3.0)


@pytest.mark.parametrize(
    ("loss", "chunk"),
    [
        ("squared", scipy.sparse.csr_matrix),
        ("huber", np.asarray),
        ("negative-binomial", scipy.sparse.csr_matrix),
        ("softmax", scipy.sparse.csr_matrix),
        (Asymmetric(), np.asarray),
    ],
)
def test_every_argument_may_be_chunked_in_its_own_way(loss, chunk, rng):
    X, y = regression(600)
    X[:200, 0] += 9  # A whole chunk has no trust.
    X[:, 1] += 1e6
    columns = {"y": np.digitize(y, [-1, 1]) if loss == "softmax" else np.exp(y)}
    columns |= {"sample_weight": rng.integers(3, size=600), "precision": rng.random(600)}
    columns |= {} if loss == "softmax" else {"offset": rng.random(600)}
    options = {"loss": loss, "fit_intercept": True, "alpha": 0.05, "l1_ratio": 0.8}
    local = LinearProblem(X, **columns, **options)
    remote = LinearProblem(
        da.from_array(X, (200, 3)).map_blocks(chunk),
        **{name: da.from_array(column, 250) for name, column in columns.items()},
        **options,
    )
    found, expected = fitted(remote), fitted(local)
    assert np.array_equal(found.w == 0, expected.w == 0)
    assert np.allclose(remote.losses(found.w), local.losses(expected.w), atol=1e-4)
    assert np.isclose(found.kept, expected.kept)
    assert np.array_equal(remote.per_row(keep)(), local.per_row(keep))
    assert np.array_equal(remote.subset(np.array([599, 0])).targets, local.targets[[599, 0]])


@pytest.mark.parametrize(
    ("loss", "shape", "most"), [("squared", (1600, 700), 5), ("poisson", (2000, 10), 9)]
)
def test_the_passes_are_few_at_any_width(loss, shape, most):
    (X, y), reads = regression(*shape), []
    remote = watched(X, shape[0] // 2, lambda: reads.append(1))
    fitted(LinearProblem(remote, np.exp(y / y.std()), loss, fit_intercept=True))
    assert len(reads) <= 2 * most


def test_a_fit_holds_nothing_for_each_row():
    def peak(chunks):
        X = da.random.default_rng(0).standard_normal((50_000 * chunks, 2), chunks=(50_000, 2))
        return peak_bytes(lambda: fitted(LeastSquares(X, X[:, 1] + X[:, 0] ** 2, sample_weight=2)))

    peak(2)  # Imports count too.
    assert peak(14) - peak(4) < 50_000 * 10  # A byte for each further row


def test_weights_are_computed_when_they_are_read_or_pickled():
    class Keep:
        contract = Contract()

        def defaults(self, known):
            return []

        def guarantee(self, known):
            return Guarantee(None, "")

        def run(self, plan):
            return Outcome(plan.start, plan.problem.per_row(keep), converged=True)

    (X, y), reads = regression(), []
    problem = LeastSquares(watched(X, 600, lambda: reads.append(1)), y)
    first, second = (Solver.builder().method(Keep()).build().solve(problem) for _ in range(2))
    assert len(reads) == 1
    assert np.array_equal(first.weights, X[:, 0] < 1.5)
    assert np.array_equal(pickle.loads(pickle.dumps(second)).weights, first.weights)
    assert len(reads) == 3


def test_other_threads_see_no_change_of_configuration():
    import distributed  # noqa: F401

    seen, key = [], "distributed.admin.large-graph-warning-threshold"

    def look():
        thread = threading.Thread(target=lambda: seen.append(dask.config.get(key)))
        thread.start()
        thread.join()

    X, y = regression()
    fitted(LeastSquares(watched(X, 300, look), y))
    assert set(seen) == {dask.config.get(key)}


def test_a_wrong_entry_is_named_by_its_row_in_the_whole_table():
    X, y = (da.from_array(array, 100) for array in regression())
    y = da.where(da.arange(600, chunks=100) == 345, -1, abs(y))
    with pytest.raises(ValueError, match=r"y must be 0 or more.* -1 at row 345"):
        LinearProblem(X, y, losses.Poisson())
    with pytest.raises(ValueError, match=r"offset must have shape \(600,\)"):
        LeastSquares(X, y, offset=y[1:])
    with pytest.raises(ValueError, match=r"y has masked entries.* row 345"):
        LeastSquares(X, da.ma.masked_less(y, 0))


@pytest.mark.parametrize("name", ["absolute", "hinge"])
def test_a_kink_takes_few_passes_and_gives_the_fit_in_memory(name):
    X, y = regression(9000, 6)
    y, reads = np.sign(y - X[:, 0] ** 2) if name == "hinge" else y, []
    lazy = da.from_array(X, chunks=(3000, 6)).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    trust = np.where(np.arange(9000) % 7, 1, np.arange(9000) % 2 / 2)
    local, remote = (LinearProblem(table, y, name, fit_intercept=True) for table in (X, lazy))
    fits = [problem.fit(trust, FREE, np.zeros(7)) for problem in (local, remote)]
    assert fits[1].converged
    assert len(reads) <= 3 * 40
    least, found = (trust @ local.losses(fit.w) for fit in fits)
    assert found == pytest.approx(least, rel=1e-6)
