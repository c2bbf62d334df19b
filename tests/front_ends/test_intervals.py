"""Covariances, p-values and intervals: against refits and closed forms, and by their coverage."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
from samples import classification, regression

from rsco_core import DataWarning
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, Summary


def summary_of(model, X, y, clusters=None, ranges=False, **keywords):
    return model.fit(X, y, **keywords).summary(X, y, clusters=clusters, ranges=ranges, **keywords)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array, dask.array.from_array])
def test_the_covariance_of_clusters_is_that_of_refits_without_each(rng, store):
    X, y = regression(150)
    names = rng.choice([*"abcdefghijkl"], 150, p=np.arange(1, 13) / 78)
    summary, A = summary_of(RobustRegressor(0), store(X), y, names), np.c_[X, np.ones(150)]
    refits = [np.linalg.lstsq(A[names != g], y[names != g], None)[0] for g in set(names)]
    moves = refits - summary.estimate
    assert np.allclose(summary.covariance, moves.T @ moves, rtol=1e-6, atol=0)
    assert f"each of {len(refits)} clusters" in summary.notes[0]


@pytest.mark.parametrize("size", [3, 10])
def test_two_equal_groups_get_students_test(rng, size):
    X, y = np.repeat([[0.0], [1]], size, axis=0), rng.standard_normal(2 * size)
    summary = summary_of(RobustRegressor(0), X, y)
    peer = sm.OLS(y, np.c_[X, np.ones(2 * size)]).fit()
    assert np.allclose([summary.lower[0], summary.upper[0]], peer.conf_int()[0])
    assert summary.p_value[0] == pytest.approx(peer.pvalues[0])


def test_the_degrees_of_freedom_match_the_moments_of_the_variance():
    X, y = regression(14, 2)
    summary, A = summary_of(RobustRegressor(0), X, y), np.c_[X, np.ones(14)]
    rest = np.eye(14) - A @ np.linalg.pinv(A)
    for j, weights in enumerate(np.linalg.pinv(A)):
        form = rest * (weights / rest.diagonal()) ** 2 @ rest
        freedom = np.trace(form) ** 2 / np.trace(form @ form)
        error = summary.std_error[j] * np.sqrt(weights @ weights / np.trace(form))
        law = scipy.stats.t(freedom, scale=error)
        assert summary.upper[j] - summary.estimate[j] == pytest.approx(law.ppf(0.975))
        assert summary.p_value[j] == pytest.approx(2 * law.sf(abs(summary.estimate[j])))


def twelve_rows(rng):
    return rng.standard_normal((12, 3)), rng.standard_normal(12), None


def three_rows_a_level(rng):
    X = np.c_[rng.standard_normal(45), np.eye(15).repeat(3, axis=0)[:, 1:]]
    return X, rng.standard_normal(45), None


def twenty_clusters(rng):
    groups = np.arange(200) // 10
    x, y = rng.standard_normal((2, 20))[:, groups] + rng.standard_normal((2, 200))
    return x[:, None], y, groups


@pytest.mark.parametrize("draw", [twelve_rows, three_rows_a_level, twenty_clusters])
def test_small_samples_are_covered(rng, draw):
    found = [summary_of(RobustRegressor(0), *draw(rng)).p_value > 0.05 for _ in range(600)]
    assert 0.92 < np.mean(found, axis=0)[0] < 0.98
    assert 0.92 < np.mean(found) < 0.98


@pytest.mark.filterwarnings("ignore:The dropped rows")
def test_a_cut_through_a_tail_widens_the_intervals(rng):
    X, y = rng.standard_normal((3000, 1)), rng.lognormal(0, 0.6, 3000)
    y[:270] += 6 * y.std()
    model = RobustRegressor().fit(X, y)
    as_if_known = summary_of(RobustRegressor(0), X, y, sample_weight=model.weights_)
    summary = model.summary(X, y, ranges=False)
    assert summary.std_error[1] > 1.1 * as_if_known.std_error[1]
    assert summary.lower[1] < np.exp(0.18) < summary.upper[1]


def test_what_one_row_or_one_cluster_decides_has_no_interval():
    X, y = regression(120, 1)
    rows = np.arange(120)
    single = summary_of(RobustRegressor(), np.c_[X, rows == 0], y)
    assert np.isnan(single.p_value).tolist() == [False, True, False]
    assert np.isnan(single.covariance).sum() == 5
    assert "No interval for x1: one row alone" in single.notes[0]
    treated = summary_of(RobustRegressor(0), np.c_[X, rows < 10], y, rows // 10)
    assert np.isnan(treated.upper).tolist() == [False, True, False]
    assert "one cluster alone" in treated.notes[0]


def test_a_quantile_of_tied_counts_has_no_interval(rng):
    X = rng.standard_normal((300, 2))
    summary = summary_of(RobustRegressor(0, loss="quantile"), X, rng.poisson(1, 300))
    assert np.isnan(summary.std_error).all()
    assert "many rows share" in summary.notes[0]


@pytest.mark.parametrize(("weight", "reading"), [(3, "repeated rows"), (3.5, "sampling weights")])
def test_the_reading_of_the_weights_is_stated(weight, reading):
    summary = summary_of(RobustRegressor(0), *regression(50), sample_weight=weight)
    assert f"so they count as {reading}." in summary.notes[0]


@pytest.mark.parametrize(
    ("column", "note"),
    [
        (lambda rows: 1.0 + (rows < 12), "Fewer than εn rows use x2."),
        (lambda rows: 1.0 * (rows >= 12), "Fewer than εn rows use x2."),
        (lambda rows: 1.0 * (rows < 40), "Fewer than 2εn rows use x2."),
        (
            lambda rows: np.c_[rows % 2, 1 - rows % 2] * (rows >= 12)[:, None],
            "εn rows use the reference level of x2, x3.",
        ),
    ],
)
def test_a_level_that_poison_could_take_over_is_noted_however_it_is_coded(column, note):
    X, y = regression(300, 2)
    assert note in str(
        summary_of(RobustRegressor(), np.c_[X, column(np.arange(300))], y, ranges=True)
    )


@pytest.mark.parametrize(
    ("clusters", "message"),
    [([1] * 50, "two or more"), ([1, 2], "one entry for each row"), ([None, 1] * 25, "at row 0")],
)
def test_bad_clusters_are_refused(clusters, message):
    with pytest.raises(ValueError, match=message):
        summary_of(RobustRegressor(0), *regression(50), clusters)


def test_a_summary_of_an_earlier_release_opens():
    summary = summary_of(RobustRegressor(), *regression(50))
    new = ("p_value", "covariance", "dropped_labels")
    stored = Summary.__new__(Summary)
    vars(stored).update({name: value for name, value in vars(summary).items() if name not in new})
    opened = pickle.loads(pickle.dumps(stored))
    assert opened.to_frame()["p_value"].isna().all()
    assert opened.to_frame()["upper"].equals(summary.to_frame()["upper"])


@pytest.mark.parametrize("town", ["a", "c"])
@pytest.mark.parametrize("loss", ["poisson", "negative-binomial", "tweedie", "binomial", "labels"])
def test_a_level_without_events_is_named_even_if_it_is_the_first(rng, loss, town):
    X = pd.DataFrame({"x": rng.standard_normal(300), "town": rng.choice([*"abc"], 300)})
    y = rng.binomial(4, 0.4, 300) * (X["town"] != town)
    model = RobustClassifier() if loss == "labels" else RobustRegressor(loss=loss)
    y, given = {"labels": (y > 1, {}), "binomial": (y / 4, {"precision": 4})}.get(loss, (y, {}))
    with pytest.warns(DataWarning, match=rf"no best fit.* by town\[{town}\], so"):
        summary = summary_of(model, X, y, **given)
    assert np.isnan(summary.std_error).tolist() == [False, town == "a", True, town == "a"]
    model.set_params(alpha=0.01, epsilon=0).fit(X, y, **given)  # It warns no more.


def test_the_column_that_separates_all_classes_is_named_first_and_a_sharp_fit_is_not():
    X, y = classification(2000, 3, sharpness=30)
    RobustClassifier(0).fit(X, y)
    RobustClassifier(0).fit(regression(20_000, 1)[0], np.arange(20_000) == 0)
    with pytest.warns(DataWarning, match="separated from the others by x2"):
        RobustClassifier(0).fit(X, X[:, 2] > 0)
    with pytest.warns(DataWarning, match="separated from the others by x3, so"):
        RobustClassifier(0).fit(
            np.c_[X, X[:, 0] > 2], np.where(X[:, 0] > 2, 0, np.arange(2000) % 3)
        )


def test_a_level_of_little_exposure_or_few_trials_has_a_best_value(rng):
    X, sizes = np.repeat([[0.0], [1]], 50, axis=0), np.repeat([10**6, 1], 50)
    counts, shares = rng.poisson(sizes / 2), rng.binomial(sizes, 0.5) / sizes
    for loss, y, given in (
        ("poisson", counts, {"offset": np.log(sizes)}),
        ("binomial", shares, {"precision": sizes}),
    ):
        assert summary_of(RobustRegressor(0, loss=loss), X, y, **given).std_error[0] < 1


def test_an_exact_fit_has_no_p_values(rng):
    X = rng.standard_normal((100, 2))
    summary = summary_of(RobustRegressor(), X, 2 * X[:, 0] + 1)
    assert np.isnan(summary.p_value).all()
    assert "fit exactly" in summary.notes[0]


LAWS = {
    "squared": lambda z: scipy.stats.lognorm(0.6, z - np.exp(0.18)),
    "huber": lambda z: scipy.stats.norm(z, np.exp(z - 2)),
    "quantile": lambda z: scipy.stats.t(5, z),
    "gamma": lambda z: scipy.stats.gamma(3, scale=np.exp(z) / 3),
    "poisson": lambda z: scipy.stats.poisson(np.exp(z)),
    "negative-binomial": lambda z: scipy.stats.nbinom(2, 2 / (2 + np.exp(z))),
}


@pytest.mark.filterwarnings("ignore:The dropped rows")
@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("loss", LAWS)
def test_a_prediction_interval_ends_at_the_true_quantiles(rng, loss, epsilon):
    X, new = rng.uniform(-1, 1, (8000, 1)), np.array([[-0.7], [0], [0.7]])
    y = LAWS[loss](X[:, 0] + 2).rvs(random_state=rng)
    y[: int(4000 * epsilon)] += 1000
    ends = RobustRegressor(epsilon, loss=loss).fit(X, y).predict_interval(new, 0.8)
    law, step = LAWS[loss](new[:, 0] + 2), loss in ("poisson", "negative-binomial")
    for end, chance in zip(ends, (0.1, 0.9), strict=True):
        assert np.all((law.cdf(end - step) < chance + 0.025) & (law.cdf(end) > chance - 0.025))


def test_successes_and_amounts_with_zeros_are_covered(rng):
    X, trials = rng.standard_normal((6000, 1)), rng.integers(1, 200, 6000)
    shares = rng.binomial(trials, scipy.special.expit(X[:, 0])) / trials
    amounts = rng.gamma(rng.poisson(2 * np.exp(X[:, 0] / 2)), np.exp(X[:, 0] / 2))
    for loss, y, given in (("binomial", shares, {"precision": trials}), ("tweedie", amounts, {})):
        lower, upper = RobustRegressor(loss=loss).fit(X, y, **given).predict_interval(X, **given)
        assert lower.min() == 0
        assert np.mean(y < lower) < 0.06
        assert 0.025 < np.mean(y > upper) < 0.06


def test_a_prediction_interval_follows_offsets_precisions_and_distance(rng):
    X, y = regression(400, 1, noise=1)
    model = RobustRegressor(0).fit(X, y, offset=0, precision=1)
    plain, moved, precise, far = (
        np.ravel(model.predict_interval([[x]], offset=offset, precision=precision))
        for x, offset, precision in ((0, 0, 1), (0, 5, 1), (0, 0, 4), (40, 0, 1))
    )
    assert np.allclose(moved, plain + 5)
    assert np.ptp(precise) == pytest.approx(np.ptp(plain) / 2, rel=0.01)
    peer = sm.OLS(y, np.c_[X, np.ones(400)]).fit().get_prediction([[40, 1]])
    assert np.ptp(far) == pytest.approx(np.ptp(peer.conf_int(obs=True, alpha=0.1)), rel=0.1)
    with pytest.raises(ValueError, match="fitted with a precision"):
        model.predict_interval(X, offset=0)
    with pytest.raises(ValueError, match="level must be"):
        model.predict_interval(X, 90, offset=0, precision=1)


def test_a_dask_fit_gives_the_same_prediction_interval_and_a_saturated_fit_none():
    X, y = regression(300)
    lazy = RobustRegressor(0).fit(dask.array.from_array(X, 100), y)
    assert np.allclose(lazy.predict_interval(X), RobustRegressor(0).fit(X, y).predict_interval(X))
    with pytest.raises(ValueError, match="too few beside the coefficients"):
        RobustRegressor(0).fit(X[:5], y[:5]).predict_interval(X)
