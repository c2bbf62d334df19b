"""What the estimators take as groups, and what they tell of them."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import statsmodels.api as sm
from matplotlib.figure import Figure
from samples import RESTS_ON_DROPS
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rsco_plugins import plot
from rsco_plugins.adversaries import stress_test
from rsco_plugins.data_warnings import MisalignedIndexWarning
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, RobustRegressorCV

pytestmark = pytest.mark.filterwarnings(RESTS_ON_DROPS)

RNG = np.random.default_rng(0)
SITE = np.arange(1600) // 100
BAD = SITE == 3
X = pd.DataFrame(RNG.normal([70, 40, 0], [8, 10, 1], (1600, 3)), columns=["weight", "age", "dose"])
Z = X @ [0.15, 0.1, 0]
Y = (Z + RNG.standard_normal(1600)).rename("score")
ANSWERS = np.where(1.5 * (Z - Z.mean()) + RNG.logistic(size=1600) > 0, "yes", "no")


@pytest.fixture(scope="module")
def model():
    return RobustRegressor().fit(X, Y + 1.5 * BAD, groups=SITE)


@pytest.mark.parametrize(
    "written",
    [
        lambda site: site.tolist(),
        lambda site: site[:, None] * -0.5,
        lambda site: [f"site {at}" for at in site],
        lambda site: [at if at % 2 else str(at) for at in site.tolist()],
        lambda site: pd.Series(site, dtype="Int64"),
        lambda site: pd.Categorical(site, range(40, -1, -1)),
        lambda site: pl.Series([f"site {at}" for at in site]),
        lambda site: np.datetime64("2020-01-01") + site,
    ],
)
def test_any_labels_will_do(written, model):
    groups = written(SITE)
    found = RobustRegressor().fit(X, Y + 1.5 * BAD, groups=groups)
    labels = np.array([*groups], object).ravel()
    assert [*found.groups_[found.group_weights_ < 0.5]] == [labels[300]]
    assert len(found.groups_) == 16
    assert found.group_report(X, Y + 1.5 * BAD, groups=groups).index[0] == labels[300]
    assert np.allclose(found.coef_, model.coef_)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (SITE[1:], r"groups must have shape \(1600,\)"),
        (np.column_stack([SITE, SITE]), r"groups must have shape \(1600,\)"),
        ("site", r"pass X\['site'\]"),
        (np.where(BAD, np.nan, SITE), "blank in 100 of 1600 rows, first at row 300"),
        ([None if at == 3 else f"s{at}" for at in SITE], "blank in 100 of"),
        ([np.nan if at == 3 else f"s{at}" for at in SITE], "blank in 100 of"),
        (np.where(BAD, " ", SITE.astype(str)), "blank in 100 of"),
        (pd.Series(SITE, dtype="string").mask(BAD), "blank in 100 of"),
        (np.ma.masked_array(SITE, BAD), "masked entries"),
    ],
)
def test_bad_groups_are_refused_and_the_earlier_fit_stays(groups, message, model):
    again = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match=message):
        again.fit(X, Y, groups=groups)
    assert np.array_equal(again.group_weights_, model.group_weights_)


def test_a_fit_without_groups_has_none(model):
    again = pickle.loads(pickle.dumps(model)).fit(X, Y)
    assert not hasattr(again, "groups_")
    with pytest.raises(NotFittedError, match="fitted with groups="):
        again.group_report(X, Y, groups=SITE)


def test_the_report_ranks_the_sources(model):
    report = model.group_report(X, Y + 1.5 * BAD, groups=SITE)
    assert [*report] == ["rows", "trust", "reason"]
    assert report.index[0] == 3
    assert sorted(report.index) == [*range(16)]
    assert report["trust"].is_monotonic_increasing
    assert np.all(report["rows"] == 100)
    stated = float(re.fullmatch(r"reads (\S+) high", report["reason"][3])[1])
    assert stated == pytest.approx(np.mean((Y + 1.5 - model.predict(X))[BAD]), abs=0.01)
    assert {*model.report(X, Y + 1.5 * BAD)["reason"]} == {"its source, 3, is distrusted"}


@pytest.mark.parametrize("method", ["group_report", "report", "summary"])
def test_other_groups_than_the_fits_are_refused(method, model):
    with pytest.raises(ValueError, match="groups is not what fit was given"):
        getattr(model, method)(X, Y + 1.5 * BAD, groups=SITE[::-1])


@pytest.mark.parametrize(
    ("cells", "y", "reason"),
    [
        (X.assign(weight=X["weight"] / 2.2), Y, r"weight looks 2\.[123] times too small"),
        (X.assign(age=X["age"] + 30), Y, r"age reads (2[89]|3[01])\S* high"),
        (X.assign(age=-999), Y, r"age is always -999"),
        (X, 3 * Y, r"score looks 3 times too large"),
        (X, Y + (Z - Z[BAD].mean()), r"score moves (1\.9|2|2\.1) times as much as expected"),
        (X, 2 * Z[BAD].mean() - Y, r"score moves \S+ times as much as expected, but the other way"),
        (X, Y + 2 * X["dose"], r"its errors rise by (1\.[89]|2)\S* for each unit of dose"),
        (X, Y[::-1].set_axis(Y.index), r"score is unrelated to the rows"),
        (X, Z + 4 * (Y - Z), r"is noisy: its errors spread by [34]\S*, against (1|0\.9)\S*"),
        (X, 0 * Y + 14, r"score is always 14"),
    ],
)
def test_the_reason_names_a_regressions_fault(cells, y, reason):
    cells, y = X.mask(np.tile(BAD, (3, 1)).T, cells), Y.mask(BAD, y)
    report = RobustRegressor().fit(cells, y, groups=SITE).group_report(cells, y)
    assert re.fullmatch(reason, report["reason"][3])


@pytest.mark.parametrize(
    ("answers", "reason"),
    [
        ("no", "always answers 'no'"),
        (ANSWERS[::-1], "labels unrelated to the rows"),
        (np.where(ANSWERS == "no", "yes", "no"), "labels run against the rows"),
    ],
)
def test_the_reason_names_a_labellers_fault(answers, reason):
    y = np.where(BAD, answers, ANSWERS)
    model = RobustClassifier().fit(X, y, groups=SITE)
    told, *others = model.group_report(X, y)["reason"][3].split("; ")
    assert told == reason
    for rate in re.findall(r"disagrees with the fit in (\d+)%", " ".join(others)):
        assert int(rate) == np.sum(model.predict(X[BAD]) != y[BAD])


def test_noise_is_told_beside_the_precision_that_was_claimed():
    low = np.where(BAD, 0.04, 1)
    honest = Z + (Y - Z) / low**0.5 + 5 * BAD
    for y, precision, reason in [(honest, low, r"reads \S+ high"), (Y, 1 / low, "is noisy.*")]:
        model = RobustRegressor().fit(X, y, precision=precision, groups=SITE)
        assert re.fullmatch(reason, model.group_report(X, y, precision=precision)["reason"][3])


def test_a_fit_that_judged_nothing_does_not_vouch_for_a_source():
    report = RobustRegressor(0).fit(X, Y + 50 * BAD, groups=SITE).group_report(X, Y + 50 * BAD)
    assert {*report["reason"]} == {"no row was dropped"}


def test_groups_in_another_order_than_the_frames_give_a_warning():
    with pytest.warns(MisalignedIndexWarning, match=r"groups\.loc"):
        RobustRegressor().fit(X, Y, groups=pd.Series(SITE)[::-1])


def test_the_report_counts_the_rows_that_honest_sources_lose():
    y, weights = Y + 50 * np.isin(np.arange(1600), [0, 1, 150]), 1.0 * (SITE != 9)
    report = RobustRegressor().fit(X, y, weights, groups=SITE).group_report(X, y, weights)
    assert report["reason"][[0, 1, 9]].tolist() == [
        "2 of its 100 rows were dropped",
        "1 of its 100 rows was dropped",
        "it has no weight",
    ]


def test_the_summary_clusters_by_source_unless_told_otherwise():
    y = Y + np.random.default_rng(1).normal(0, 0.5, 16)[SITE]
    model, plain = (RobustRegressor(0).fit(X, y, groups=g) for g in (SITE, None))
    errors = [
        model.summary(X, y, clusters=clusters).std_error for clusters in (None, False, SITE // 2)
    ]
    assert np.allclose(errors[0], plain.summary(X, y, clusters=SITE).std_error)
    assert np.allclose(errors[1], np.roll(sm.OLS(y, sm.add_constant(X)).fit().HC3_se, -1))
    assert np.allclose(errors[2], plain.summary(X, y, clusters=SITE // 2).std_error)


def test_the_plot_shows_the_least_trusted_first(model):
    ax = plot.group_weights(model, most=5, ax=Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "3"
    assert ax.collections[-1].get_offsets()[:, 0].tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize("is_requested", [False, True])
def test_routing_gives_the_groups_to_a_model_that_asks(is_requested):
    with sklearn.config_context(enable_metadata_routing=True):
        last = RobustRegressor(0.15)
        last = last.set_fit_request(groups=True) if is_requested else last
        options = {"cv": GroupKFold(4), "params": {"groups": SITE}, "return_estimator": True}
        found = cross_validate(make_pipeline(StandardScaler(), last), X, Y + 2 * BAD, **options)
    models = [pipeline[-1] for pipeline in found["estimator"] if hasattr(pipeline[-1], "groups_")]
    named = sorted(model.groups_[model.group_weights_ < 0.5].tolist() for model in models)
    assert named == [[], [3], [3], [3]] * is_requested


class OwnSplitter:
    def split(self, X, y, groups=None):
        return GroupKFold(4).split(X, y, groups)


@pytest.mark.parametrize("cv", [4, GroupKFold(4), KFold(4), OwnSplitter()])
def test_the_penalty_is_chosen_with_groups(cv):
    model = RobustRegressorCV(cv=cv).fit(X, Y + 1.5 * BAD, groups=SITE)
    assert np.flatnonzero(model.group_weights_ < 0.5).tolist() == [3]


def test_a_number_of_folds_keeps_each_source_together():
    """Columns that only tell the sources apart help within one, and never in another."""
    rng, site = np.random.default_rng(0), np.arange(400) // 20
    table, y = (
        rng.standard_normal((20, 15))[site],
        rng.normal(0, 1, 20)[site] + rng.normal(0, 1, 400),
    )
    by_source, by_row = (RobustRegressorCV(0).fit(table, y, groups=g) for g in (site, None))
    assert by_source.alpha_ > 5 * by_row.alpha_


def test_the_adversary_owns_whole_sources():
    options = {"groups": SITE, "trials": 6, "families": ["bias", "cluster"]}
    ordinary = stress_test(LinearRegression(), X, Y, 0.15, **options)
    for attack in ordinary.by_family.values():
        assert np.array_equal(attack.bad, np.isin(SITE, SITE[attack.bad]))
        assert 0 < attack.bad.mean() <= 0.15
        assert np.array_equal(attack.y[~attack.bad], Y[~attack.bad])
    robust = stress_test(make_pipeline(RobustRegressor(0.15)), X, Y, 0.15, **options)
    assert robust.score < 1.03 < 1.3 < ordinary.score
    search = GridSearchCV(LinearRegression(), {}, cv=GroupKFold(2))
    assert stress_test(search, X, Y, 0.15, **options).score == pytest.approx(ordinary.score)
    with pytest.raises(ValueError, match="own no source"):
        stress_test(LinearRegression(), X, Y, 0.05, groups=SITE)
