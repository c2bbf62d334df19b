"""`summary`, against statsmodels and plain transcriptions, and the pictures drawn from it."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
from matplotlib import pyplot
from samples import SEPARATED, KeepsAll, classification, regression, truth
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from transcription import jackknife, jackknife_of_glm

from rsco_plugins import plot
from rsco_plugins.methods import Screening
from rsco_plugins.projectors import Box
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

ARRAYS = ("estimate", "std_error", "lower", "upper", "robust_lower", "robust_upper", "p_value")


def with_ones(X):
    return np.c_[X, np.ones(len(X))]


def summary_of(model, X, y, **keywords):
    return model.fit(X, y, **keywords).summary(X, y, **keywords)


def dirty(n=300):
    X, y = regression(n)
    y[:10] += np.arange(10) + 10
    return X, y


def assert_same(one, other, tolerance=1e-6):
    for name in ARRAYS:
        assert np.allclose(getattr(one, name), getattr(other, name), atol=tolerance), name


def test_the_errors_are_those_of_statsmodels_on_the_kept_rows():
    X, y = dirty()
    model = RobustRegressor().fit(X, y)
    summary, kept = model.summary(X, y, level=0.9), model.inlier_mask_
    peer = sm.OLS(y[kept], with_ones(X[kept])).fit(cov_type="HC3")
    assert np.allclose(summary.covariance, peer.cov_params(), atol=0)
    assert np.allclose(summary.std_error, peer.bse)
    at_its_p = model.summary(X, y, level=1 - summary.p_value[-1], ranges=False)
    assert min(abs(at_its_p.lower[-1]), abs(at_its_p.upper[-1])) < 1e-9
    assert summary.dropped[:3].tolist() == np.argsort(-y + model.predict(X))[:3].tolist()
    assert np.allclose(summary.residuals, (y - model.predict(X)) / peer.resid.std())
    centered = X - X[kept].mean(axis=0)
    squares = np.sum(centered @ np.linalg.inv(np.cov(X[kept].T, bias=True)) * centered, axis=1)
    assert np.allclose(summary.leverage**2, squares)


def test_logistic_errors_and_residuals_are_those_of_statsmodels():
    X, y = classification(300)
    summary = summary_of(RobustClassifier(0), X, np.array(["no", "yes"])[y])
    peer = sm.GLM(y, with_ones(X), sm.families.Binomial()).fit()
    errors = np.sqrt(jackknife_of_glm(peer.model, peer.params).diagonal())
    assert np.allclose([summary.estimate, summary.std_error], [peer.params, errors], atol=1e-6)
    assert np.allclose(summary.residuals, peer.resid_deviance, atol=1e-5)
    assert np.array_equal(summary.robust_lower, summary.lower)


def test_several_classes_have_the_errors_of_the_balanced_form():
    X, y = regression(400, 2, noise=1.5)
    labels = np.digitize(y, [-1, 1])
    summary = summary_of(RobustClassifier(0), X, labels)
    peer = sm.MNLogit(labels, with_ones(X)).fit(disp=False)
    balance = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(3))
    assert np.allclose(summary.estimate.ravel(), balance @ peer.params.T.ravel(), atol=1e-5)
    rows = zip(peer.predict()[:, 1:], with_ones(X), strict=True)
    hessians = np.array([np.kron(np.diag(p) - np.outer(p, p), np.outer(x, x)) for p, x in rows])
    covariance = jackknife(peer.model.score_obs(peer.params.T.ravel()), hessians)
    variances = np.diag(balance @ covariance @ balance.T)
    assert np.allclose(summary.std_error.ravel(), np.sqrt(variances), atol=1e-5)
    assert summary.to_frame().loc[("2", "x1"), "upper"] == summary.upper[2, 1]
    ranged = summary_of(RobustClassifier(0.02), X, labels)
    assert np.all((ranged.robust_lower < ranged.lower) & (ranged.upper < ranged.robust_upper))


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_a_quantiles_error_is_near_its_closed_form(level):
    X, y = regression(4000, 2, noise=1)
    summary = summary_of(RobustRegressor(0, loss="quantile", quantile=level), X, y)
    density = scipy.stats.norm.pdf(scipy.stats.norm.ppf(level))
    assert np.allclose(summary.std_error, np.sqrt(level * (1 - level) / 4000) / density, rtol=0.25)


def test_a_ridge_has_the_errors_of_its_own_sandwich():
    X, y = regression(200)
    summary = summary_of(RobustRegressor(0, alpha=0.5, fit_intercept=False), X, y)
    gradients = (X @ summary.estimate - y)[:, None] * X + 0.5 * summary.estimate
    hessians = X.T @ X + 100 * np.eye(4) - X[:, None] * X[..., None]
    influences = np.linalg.solve(hessians, gradients[..., None])[..., 0]
    assert np.allclose(summary.std_error, np.linalg.norm(influences, axis=0))
    assert "biased" in summary.notes[0]


def test_the_ranges_are_refits_without_the_rows_that_push_most():
    X, y = dirty()
    model = RobustRegressor().fit(X, y)
    summary, A, b = model.summary(X, y), with_ones(X)[model.inlier_mask_], y[model.inlier_mask_]
    pushes = np.linalg.pinv(A) * (b - A @ summary.estimate)
    for j, order in enumerate(np.argsort(pushes)):
        low, high = (np.linalg.lstsq(A[r], b[r], None)[0][j] for r in (order[:-60], order[60:]))
        margin = summary.upper[j] - summary.estimate[j]
        assert summary.robust_lower[j] == pytest.approx(low - margin)
        assert summary.robust_upper[j] == pytest.approx(high + margin)
    assert np.isnan(model.summary(X, y, ranges=False).robust_lower).all()


def test_a_range_covers_poison_that_the_interval_misses():
    X, y = regression(3000)
    rows = np.argsort(y - X @ truth(4))[:300]
    y[rows] = X[rows] @ truth(4) + 0.7
    summary = summary_of(RobustRegressor(), X, y)
    assert summary.robust_lower[-1] < 0 < summary.lower[-1]


def test_a_range_allows_for_far_rows_that_hold_the_fit_in_place():
    X, y = regression(1000)
    X[:100] *= 100
    y[:100] = X[:100] @ (truth(4) + 0.03) + 0.5 * (-1) ** np.arange(100)
    model = RobustRegressor(0.1, method=Screening(search=KeepsAll())).fit(X, y)
    summary = model.summary(X, y)
    assert np.all((summary.robust_lower[:4] < truth(4)) & (truth(4) < summary.lower[:4]))


def test_weights_are_counts_unless_they_are_fractions():
    X, y = dirty(120)
    counts = np.arange(120) % 3
    weighted = summary_of(RobustRegressor(0), X, y, sample_weight=counts)
    assert_same(weighted, summary_of(RobustRegressor(0), X.repeat(counts, 0), y.repeat(counts)))
    sampled = summary_of(RobustRegressor(0), X, y, sample_weight=counts + 0.1)
    assert np.allclose(sampled.std_error, sm.WLS(y, with_ones(X), counts + 0.1).fit().HC3_se)


@pytest.mark.parametrize("store", [scipy.sparse.csr_array, lambda X: dask.array.from_array(X, 100)])
def test_storage_changes_nothing(store):
    X, y = dirty()
    model = RobustRegressor().fit(X, y)
    stored, plain = model.summary(store(X), y), model.summary(X, y)
    assert_same(stored, plain)
    assert np.allclose(stored.leverage, plain.leverage)


def test_units_and_huge_dropped_rows_change_nothing():
    X, y = dirty()
    plain, scales = summary_of(RobustRegressor(), X, y), np.array([1e9, 1e-9, 1, 1])
    X = X * scales + [0, 0, 1e9, 0]
    X[:3], y[:3] = 1e300, -1e300
    moved = summary_of(RobustRegressor(), X, y)
    for name in ARRAYS:
        assert np.allclose(getattr(moved, name)[:4] * scales, getattr(plain, name)[:4], rtol=1e-4)
    assert not np.isnan([moved.residuals, moved.leverage]).any()


def test_no_interval_is_given_where_none_is_valid():
    X, y = regression(200)
    active = summary_of(RobustRegressor(projector=Box(lower=0)), X, y)
    assert np.isnan([getattr(active, name) for name in ARRAYS[1:]]).all()
    assert "constraint is active" in str(active)
    roomy = summary_of(RobustRegressor(projector=Box(lower=-9)), X, y)
    assert_same(roomy, summary_of(RobustRegressor(), X, y), 1e-4)
    twins = summary_of(RobustRegressor(0), np.c_[X, X[:, 0]], y)
    assert np.isnan(twins.std_error).tolist() == [True, False, False, False, True, False]
    assert "No interval for x0, x4" in twins.notes[0]
    assert "no more trusted rows" in str(summary_of(RobustRegressor(0), X[:4], y[:4]))


@pytest.mark.filterwarnings("ignore::rsco_core.ConvergenceWarning", SEPARATED)
def test_separated_classes_get_no_interval_or_no_bound():
    X, y = classification(300)
    level = (np.arange(300) < 20) & (y == 1)
    partly = summary_of(RobustClassifier(0), np.c_[X, level], y)
    assert np.isnan(partly.std_error).tolist() == [False] * 4 + [True, False]
    assert np.isnan(summary_of(RobustClassifier(0), X[:, :1], X[:, 0] > 0).std_error[0])
    sharp = summary_of(RobustClassifier(0.1), *classification(300, 1, sharpness=5))
    assert sharp.robust_upper[0] == np.inf
    assert 0 < sharp.robust_lower[0] < sharp.lower[0]


def test_a_rare_level_is_pointed_out():
    X, y = regression(300)
    summary = summary_of(RobustRegressor(), np.c_[X, np.arange(300) < 12], y)
    assert "Fewer than εn rows use x4." in str(summary)


def test_other_rows_than_the_fitted_ones_are_refused():
    X, y = regression(200)
    model = RobustRegressor().fit(X, y)
    with pytest.raises(ValueError, match="200 rows, not 100"):
        model.summary(X[:100], y[:100])
    with pytest.raises(ValueError, match="y is not what fit was given"):
        model.summary(X[::-1], y[::-1])
    with pytest.raises(ValueError, match="sample_weight is not what fit was given"):
        model.summary(X, y, sample_weight=2)
    assert "X is not the one fitted" in str(model.summary(X[::-1], y))
    with pytest.raises(ValueError, match=r"level must be a number in \(0, 1\)"):
        model.summary(X, y, level=95)


def test_it_prints_escapes_converts_and_pickles():
    X, y = dirty()
    summary = summary_of(RobustRegressor(), pd.DataFrame(X, columns=["<b>&", *"bcd"]), y)
    line = next(line for line in str(summary).splitlines() if line.startswith("intercept"))
    frame = summary.to_frame()
    assert np.allclose(np.array(line.split()[1:], float), frame.loc["intercept"], rtol=1e-3)
    assert frame.columns.tolist() == list(ARRAYS)
    assert "<th>&lt;b&gt;&amp;</th>" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_the_pictures_show_the_fit():
    X, y = dirty()
    model = make_pipeline(StandardScaler(), RobustRegressor()).fit(X, y)
    summary = model[-1].summary(model[0].transform(X), y)
    kept, dropped = plot.diagnostics(model, X, y).collections
    assert np.allclose(dropped.get_offsets()[:, 1], summary.residuals[summary.dropped])
    assert len(kept.get_offsets()) == model[-1].inlier_mask_.sum()

    ax = plot.epsilon_path(model, X, y, [0.1, 0])
    ordinary = np.linalg.lstsq(with_ones(X), y, None)[0][0]
    robust = model[-1].coef_[0] / X[:, 0].std()
    spread = X[model[-1].inlier_mask_, 0].std()
    assert np.allclose(ax.lines[0].get_ydata(), np.array([ordinary, robust]) * spread)
    assert model[-1].epsilon == 0.1
    with pytest.raises(TypeError, match="got StandardScaler"):
        plot.diagnostics(StandardScaler(), X, y)
    pyplot.close("all")


def test_the_fitted_loss_is_the_one_that_was_minimized(rng):
    X = rng.standard_normal((60_000, 2))
    y = X.sum(axis=1) + rng.exponential(size=len(X))
    model = RobustRegressor(0.05, loss="huber").fit(X, y)
    slopes = model.loss_.slopes(model.predict(X), y)
    assert abs(np.average(slopes, weights=model.weights_)) < 1e-7


def test_ranges_that_all_span_zero_say_at_what_epsilon_one_would_not(rng):
    X = rng.standard_normal((2000, 2))
    y = 0.2 * X[:, 1] + rng.standard_normal(2000)
    (note,) = (n for n in RobustRegressor(0.1).fit(X, y).summary(X, y).notes if "spans zero" in n)
    assert "that of x1 would" in note
    epsilon = float(note.rpartition("ε = ")[2].rstrip("."))
    smaller, larger = (RobustRegressor(e).fit(X, y).summary(X, y) for e in (epsilon, 2 * epsilon))
    assert larger.robust_lower[1] < 0 < smaller.robust_lower[1]
    assert not any("spans zero" in note for note in smaller.notes)


def test_no_epsilon_is_advised_for_effects_that_are_not_significant(rng):
    X, y = rng.standard_normal((100, 2)), rng.standard_normal(100)
    X, y = np.vstack([X, -X]), np.tile(y, 2)
    notes = RobustRegressor(0.1).fit(X, y).summary(X, y).notes
    assert any("So it would at any ε" in note for note in notes)


def test_a_column_of_amounts_has_no_reference_level(rng):
    X = np.c_[rng.standard_normal(600), rng.lognormal(0, 1.5, 600) * (rng.random(600) < 0.4)]
    y = X.sum(axis=1) + rng.standard_normal(600)
    assert not any("reference" in note for note in RobustRegressor().fit(X, y).summary(X, y).notes)
