import attrs
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from samples import distance, estimate, location, peak_bytes, smooth

from rsco_plugins import robust_mean
from rsco_plugins.adversaries import shift_mean
from rsco_plugins.estimators import Bucketed, Filtering, Mean


def test_baselines_match_numpy_and_scipy(rng):
    points = rng.exponential(size=(200, 4))
    total_distance = scipy.optimize.minimize(
        lambda w: np.linalg.norm(points - w, axis=1).sum(), np.ones(4)
    )
    for name, expected in {
        "mean": points.mean(axis=0),
        "coordinate-median": np.median(points, axis=0),
        "geometric-median": total_distance.x,
        "trimmed-mean": scipy.stats.trim_mean(points, 0.1),
    }.items():
        assert np.allclose(robust_mean(points, 0.1, estimator=name), expected, atol=1e-5), name


@pytest.mark.parametrize(
    "name",
    ["evidence", "filtering", "mean", "coordinate-median", "geometric-median", "trimmed-mean"],
)
def test_a_weight_is_a_repetition(rng, name):
    points, counts = rng.standard_normal((300, 3)), rng.integers(0, 4, 300)
    points[:20] += 9
    weighted = robust_mean(points, 0.101, estimator=name, sample_weight=counts)
    assert np.allclose(weighted, robust_mean(points.repeat(counts, axis=0), 0.101, estimator=name))


@pytest.mark.parametrize("estimator", ["evidence", "filtering", "bucketed"])
def test_the_error_does_not_grow_with_the_dimension(rng, estimator):
    X = shift_mean(rng.standard_normal((8000, 150)), 0.1).X
    assert distance(robust_mean(X, 0.1, estimator=estimator), 0) < 0.3
    assert distance(robust_mean(X, 0.1, estimator="coordinate-median"), 0) > 1.2


@given(st.integers(0, 10**6), st.floats(-1, 30), st.floats(0, 3), st.integers(1, 10))
def test_the_default_error_is_of_order_root_epsilon(seed, decades, spread, clusters):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2000, 10))
    centers = 10**decades * (1 + rng.standard_normal((clusters, 10)))
    X[:200] = spread * X[:200] + centers[np.arange(200) % clusters]
    assert distance(robust_mean(X, 0.1), 0) < 3 * 0.1**0.5


@pytest.mark.parametrize(("n", "dim"), [(200, 1), (1000, 20), (10_000, 20), (5000, 100)])
def test_the_default_spares_clean_skewed_data(n, dim):
    tables = np.random.default_rng(0).lognormal(size=(10, n, dim))
    robust = np.mean([distance(robust_mean(X, 0.1), np.exp(0.5)) for X in tables])
    assert robust <= 1.1 * np.mean([distance(X.mean(axis=0), np.exp(0.5)) for X in tables])


def test_the_default_takes_a_large_epsilon_and_a_far_centre(rng):
    X = 1e9 + rng.standard_normal((1000, 3))
    X[:400] += 50
    assert distance(robust_mean(X, 0.45), X[400:].mean(axis=0)) < 0.05


@attrs.frozen
class Spy(Mean):
    seen: list = attrs.field(factory=list)

    def estimate(self, gradients, facts, rng):
        self.seen.append((gradients.to_array(), facts["epsilon"]))
        return super().estimate(gradients, facts, rng)


def test_the_inner_estimator_is_told_the_share_of_bad_buckets(rng):
    spy, points = Spy(), rng.standard_normal((1000, 2))
    points[:20] = 1e6
    estimate(Bucketed(spy), points, 0.02)
    ((means, told),) = spy.seen
    assert told == pytest.approx(20 / len(means))
    assert 0 < np.mean(means[:, 0] > 1000) <= told <= 0.2


def test_the_partition_is_fixed_for_a_solve(rng):
    spy = Spy()
    builder = smooth(0.01).assume(sigma=1, smoothness=3).estimator(Bucketed(spy))
    builder.build().solve(location(2 + rng.standard_normal((1000, 2))))
    centered = [means - means.mean(axis=0) for means, _ in spy.seen[:-1]]
    assert len(centered) > 2
    assert np.allclose(centered, centered[0])


def test_buckets_that_could_all_be_bad_are_refused():
    with pytest.raises(ValueError, match=r"multiple must be a number in \(3, inf\); got 2"):
        Bucketed(Filtering(), multiple=2)


@pytest.mark.parametrize("name", ["coordinate-median", "trimmed-mean"])
def test_coordinate_wise_estimators_do_not_densify(rng, name):
    dense = rng.standard_normal((2000, 2000)) * (rng.random((2000, 2000)) < 0.002)
    dense[:, 0] = rng.exponential(size=2000)
    X, found = scipy.sparse.csr_array(dense), []
    assert peak_bytes(lambda: found.append(robust_mean(X, 0.1, estimator=name))) < dense.nbytes / 3
    expected = scipy.stats.trim_mean(dense, 0.1 if name == "trimmed-mean" else 0.4999)
    assert np.allclose(found[0], expected)
