import pickle

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import RESTS_ON_DROPS
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score

from rsco_plugins.data_warnings import EpsilonTooSmallWarning, MendedCellsWarning
from rsco_plugins.projectors import Box
from rsco_plugins.sklearn import RobustRegressor, RobustRegressorCV, TrimmedScorer

N, BAD = 800, 40


def sharing_noise(rng, outputs=2, shared=1.0):
    X, W = rng.standard_normal((N, 3)), rng.standard_normal((3, outputs))
    noise = shared * rng.standard_normal((N, 1)) + 0.1 * rng.standard_normal((N, outputs))
    return X, X @ W + noise + 5


def parted(rng, outputs=2):
    X, Y = sharing_noise(rng, outputs)
    Y[:BAD, 1] += 1
    return X, Y


def finds_the_bad(model):
    return model.inlier_mask_[:BAD].mean() < 0.06 and model.inlier_mask_[BAD:].mean() > 0.99


@pytest.mark.parametrize("outputs", [2, 3, 8])
def test_rows_that_are_odd_only_in_their_correlation_are_found(rng, outputs):
    X, Y = parted(rng, outputs)
    assert RobustRegressor().fit(X, Y[:, 1]).inlier_mask_[:BAD].mean() > 0.9
    model = RobustRegressor().fit(X, Y)
    assert finds_the_bad(model)
    assert model.contamination_ == pytest.approx(BAD / N, abs=0.01)
    lower, upper = model.contamination_interval_
    assert lower <= BAD / N <= upper


def test_rows_that_are_a_little_off_in_each_of_many_outputs_are_found(rng):
    X, Y = sharing_noise(rng, 16, shared=0)
    Y[:BAD] += 0.25 * rng.choice([-1, 1], (BAD, 16))
    assert finds_the_bad(RobustRegressor().fit(X, Y))


def test_a_cluster_that_bends_only_a_contrast_is_found(rng):
    X, Y = sharing_noise(rng)
    X[:BAD, 0] = 4
    Y[:BAD] = LinearRegression().fit(X[BAD:], Y[BAD:]).predict(X[:BAD]) + np.array([0, 0.8])
    assert finds_the_bad(RobustRegressor().fit(X, Y))


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([0, 1]))
def test_clean_outputs_in_any_units_keep_nearly_all_rows(seed, outputs, shared):
    X, Y = sharing_noise(rng := np.random.default_rng(seed), outputs, shared)
    assert RobustRegressor().fit(X, Y * 10 ** rng.uniform(-6, 6, outputs)).weights_.mean() > 0.98


@pytest.mark.parametrize(("alpha", "intercept"), [(0, True), (0.1, True), (0, False)])
def test_the_fit_is_the_ordinary_one_under_its_weights(rng, alpha, intercept):
    (X, Y), counts, offset = parted(rng, 3), rng.integers(0, 3, N), rng.standard_normal((N, 3))
    model = RobustRegressor(alpha=alpha, fit_intercept=intercept)
    model.fit(X, (Y := Y - 5 * (not intercept)) + offset, counts, offset=offset)
    weights = model.weights_ * counts
    peer = Ridge(alpha * weights.sum(), fit_intercept=intercept).fit(X, Y, weights)
    assert np.allclose(model.coef_, peer.coef_)
    assert np.allclose(model.intercept_, peer.intercept_)
    assert np.allclose(model.predict(X, offset=offset), peer.predict(X) + offset)
    assert model.score(X, Y, offset=0) == pytest.approx(r2_score(Y, peer.predict(X)))


@pytest.mark.parametrize(
    ("of_x", "of_y"),
    [
        (scipy.sparse.csr_array, np.ndarray.tolist),
        (pd.DataFrame, pd.DataFrame),
        (pl.DataFrame, pl.DataFrame),
        (lambda X: dask.array.from_array(X, (300, 3)), dask.array.from_array),
    ],
)
def test_any_container_gives_the_same_fit(rng, of_x, of_y):
    X, Y = parted(rng)
    model = pickle.loads(pickle.dumps(RobustRegressor().fit(of_x(X), of_y(Y))))
    assert np.allclose(model.predict(of_x(X)), RobustRegressor().fit(X, Y).predict(X), atol=1e-3)
    assert model.report(of_x(X), of_y(Y))["trust"].is_monotonic_increasing


def test_outputs_that_add_up_to_a_constant(rng):
    X, Y = sharing_noise(rng)
    Y = np.c_[Y, 100 - Y.sum(axis=1), np.ones(N)]
    assert RobustRegressor().fit(X, Y).weights_.mean() > 0.99
    Y[:BAD, 2] += 0.5
    assert finds_the_bad(RobustRegressor().fit(X, Y))


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_report_names_the_output_and_what_the_others_say(rng):
    X, Y = sharing_noise(rng, 3)
    Y[0, 1] += 1.2
    Y[1, 2] = 1e300
    labels = [f"r{row}" for row in range(N)]
    X, Y = pd.DataFrame(X, labels, [*"uvw"]), pd.DataFrame(Y, labels, [*"abc"])
    model = RobustRegressor().fit(X, Y)
    report = model.report(X, Y)
    assert report["output"].iloc[:2].to_dict() == {"r1": "c", "r0": "b"}
    assert "other outputs" in report.loc["r0", "reason"]
    assert "other outputs" not in report.loc["r1", "reason"]
    assert sorted(model.report(X, Y, rows="all").index) == sorted(labels)
    with pytest.raises(ValueError, match="3 columns"):
        model.report(X, Y["a"])


def test_intervals_and_summaries_are_of_each_output(rng):
    X, Y = parted(rng)
    model = RobustRegressor().fit(X, Y)
    lower, upper = model.predict_interval(X[BAD:])
    assert np.allclose(((lower < Y[BAD:]) & (Y[BAD:] < upper)).mean(axis=0), 0.9, atol=0.03)
    assert np.allclose(model.estimators_[1].summary(X, Y[:, 1]).estimate[:3], model.coef_[1])
    with pytest.raises(ValueError, match="estimators_"):
        model.summary(X, Y)


def test_blanks_sources_a_constraint_and_a_chosen_penalty(rng):
    (X, Y), site = parted(rng), np.arange(N) % 20
    Y[site == 7, 0] += 3
    X[100:160, 0], Y[200:260, 1] = np.nan, np.nan
    model = RobustRegressorCV(0.15, cells="mend", projector=Box(lower=-0.5))
    with pytest.warns(MendedCellsWarning):
        model.fit(X, Y, groups=site)
    assert model.groups_[model.group_weights_ < 0.5].tolist() == [7]
    assert model.inlier_mask_[:BAD].mean() < 0.1
    assert model.inlier_mask_[100:260][site[100:260] != 7].mean() > 0.95
    assert model.coef_.min() >= -0.5
    assert model.alpha_.shape == (2,)
    assert np.isfinite(model.predict(X)).all()
    assert np.isfinite(TrimmedScorer()(model, X, Y))


def test_the_scorer_averages_the_outputs(rng):
    X, Y = sharing_noise(rng)
    ours = cross_val_score(RobustRegressor(), X, Y, scoring=TrimmedScorer(0), cv=2)
    theirs = cross_val_score(RobustRegressor(), X, Y, scoring="neg_mean_squared_error", cv=2)
    assert np.allclose(ours, theirs)


def test_a_fit_forgets_how_many_outputs_the_last_had(rng):
    X, Y = parted(rng)
    model = RobustRegressor().fit(X, Y[:, 0], groups=np.arange(N) % 9).fit(X, Y)
    assert not hasattr(model, "groups_")
    assert model.fit(X, Y[:, 0]).predict(X).shape == (N,)
    assert not hasattr(model, "estimators_")


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_errors_in_each_output_add_up(rng):
    X, Y = sharing_noise(rng, 12)
    for output in range(12):
        Y[64 * output : 64 * output + 64, output] += 50
    with pytest.warns(EpsilonTooSmallWarning, match="16%"):
        RobustRegressor().fit(X, Y[:, :2])
    with pytest.raises(ValueError, match="MultiOutputRegressor"):
        RobustRegressor().fit(X, Y)


@pytest.mark.parametrize("option", [{"loss": "huber"}, {"method": "sever"}])
def test_another_loss_or_method_is_refused(rng, option):
    with pytest.raises(ValueError, match='several outputs need loss="squared"'):
        RobustRegressor(**option).fit(*parted(rng))


def test_rounding_is_no_disagreement(rng):
    X, parts = sharing_noise(rng, shared=0)
    Y = np.c_[parts, parts.sum(axis=1)].round(2)
    assert RobustRegressor().fit(X, Y).weights_.mean() > 0.99
    assert RobustRegressor().fit(X, X).weights_.mean() > 0.99
    Y[:BAD, 2] += 0.1
    assert finds_the_bad(RobustRegressor().fit(X, Y))


@pytest.mark.parametrize("seed", range(3))
def test_many_outputs_of_few_rows_keep_them(seed):
    X, Y = np.split(np.random.default_rng(seed).standard_normal((150, 28)), [3], axis=1)
    assert RobustRegressor().fit(X, Y).weights_.mean() > 0.96


def test_a_blank_in_another_output_excuses_no_disagreement(rng):
    X, Y = parted(rng)
    Y = np.c_[Y, np.where(np.arange(N) < BAD, np.nan, rng.standard_normal(N))]
    with pytest.warns(MendedCellsWarning):
        assert finds_the_bad(RobustRegressor(cells="mend").fit(X, Y))


@pytest.mark.parametrize("fault", [0.25, np.tile([1.2, -1.2], BAD // 2)])
def test_a_source_whose_outputs_disagree_is_named(rng, fault):
    X, Y = sharing_noise(rng)
    Y[:BAD, 1] += fault
    model = RobustRegressor().fit(X, Y, groups=np.arange(N) // BAD)
    assert model.groups_[model.group_weights_ < 0.5].tolist() == [0]
