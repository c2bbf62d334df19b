"""Families, offsets, precisions and the elastic net, as the estimators offer them."""

import pickle

import dask.array
import dask.callbacks
import numpy as np
import pytest
import sklearn
import statsmodels.api as sm
from samples import CURVED, RESTS_ON_DROPS, classification, regression
from sklearn.linear_model import ElasticNet
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from transcription import jackknife_of_glm

from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer

LOG = sm.families.links.Log()


def counts(n=300):
    rng = np.random.default_rng(0)
    X, offset = rng.standard_normal((n, 2)), rng.uniform(0, 2, n)
    return X, rng.poisson(np.exp(X @ [0.5, -0.3] + offset) * rng.gamma(4, 1 / 4, n)), offset


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({}, sm.families.Gaussian()),
        ({"loss": "poisson"}, sm.families.Poisson()),
        ({"loss": "gamma"}, sm.families.Gamma(LOG)),
        ({"loss": "tweedie", "power": 1.3}, sm.families.Tweedie(LOG, 1.3)),
        ({"loss": "negative-binomial", "dispersion": 0.4}, sm.families.NegativeBinomial(LOG, 0.4)),
        (None, sm.families.Binomial()),
    ],
)
def test_without_poison_a_family_is_that_of_statsmodels(options, family):
    X, y, offset = counts()
    y, precision = y > 2 if options is None else y + 0.5, np.linspace(0.5, 2, 300)
    model = RobustClassifier(0) if options is None else RobustRegressor(0, **options)
    keywords = {"offset": offset, "precision": precision}
    summary = model.fit(X, y, **keywords).summary(X, y, **keywords)
    glm = sm.GLM(y * 1.0, np.c_[X, np.ones(300)], family, offset=offset, var_weights=precision)
    peer = glm.fit(tol=1e-13)
    errors = np.sqrt(jackknife_of_glm(glm, peer.params).diagonal())
    assert np.allclose([summary.estimate, summary.std_error], [peer.params, errors], 0, 1e-6)
    mean = (
        model.predict(X, offset=offset)
        if options is not None
        else model.predict_proba(X, offset=offset)[:, 1]
    )
    assert np.allclose(mean, peer.fittedvalues, 1e-5)


@pytest.mark.filterwarnings("ignore:The dropped rows")
@pytest.mark.parametrize(
    ("most", "swapped"), [(1, 0), (3, 0), (10, 0), (10, 30), (200, 0), (200, 30)]
)
def test_successes_out_of_trials_are_those_of_statsmodels_on_the_real_rows(rng, most, swapped):
    X, trials = rng.standard_normal((600, 2)), rng.integers(1, most + 1, 600)
    trials[:swapped] = 100
    successes = rng.binomial(trials, 1 / (1 + np.exp(2 - X @ [1, -0.5])))
    pairs, A = np.c_[successes, trials - successes], np.c_[X, np.ones(600)]
    peer = sm.GLM(pairs[swapped:], A[swapped:], sm.families.Binomial()).fit(tol=1e-12)
    model = RobustRegressor(0, loss="binomial")
    model.fit(X[swapped:], (shares := successes / trials)[swapped:], precision=trials[swapped:])
    assert np.allclose(model.predict(X), peer.predict(A), atol=1e-6)
    shares[:swapped] = 1 - shares[:swapped]
    model.set_params(epsilon=0.1).fit(X, shares, precision=trials)
    assert np.all(np.abs(np.r_[model.coef_, model.intercept_] - peer.params) < peer.bse)


def test_counts_of_successes_are_refused_with_the_way_to_give_them():
    with pytest.raises(ValueError, match=r"successes / trials, with precision=trials.*got 3"):
        RobustRegressor(loss="binomial").fit([[0], [1]], [1, 3])


def test_a_dispersion_is_estimated():
    X, y, offset = counts(3000)
    model = RobustRegressor(0, loss="negative-binomial").fit(X, y, offset=offset)
    assert model.loss_.dispersion == pytest.approx(0.25, rel=0.15)
    assert not model.summary(X, y, offset=offset).notes


def test_the_elastic_net_has_exact_zeros_and_no_intervals():
    X, y = regression(100, 12)
    model = RobustRegressor(0, alpha=0.4, l1_ratio=0.7).fit(X, y)
    peer = ElasticNet(0.4, l1_ratio=0.7, tol=1e-12).fit(X, y)
    assert np.allclose(model.coef_, peer.coef_, atol=1e-6)
    assert np.array_equal(model.coef_ == 0, peer.coef_ == 0)
    assert np.isnan(model.summary(X, y).lower).all()
    assert "L1 penalty" in str(model.summary(X, y))
    three = RobustClassifier(0, alpha=0.1, l1_ratio=1).fit(X, np.digitize(y, [-1, 1]))
    assert 0 < np.count_nonzero(three.coef_) < 18
    with pytest.warns(UserWarning, match=r"l1_ratio=0\.5 has no effect with alpha=0"):
        RobustRegressor(l1_ratio=0.5).fit(X, y)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_inflated_exposures_of_rare_events_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    X, offset = rng.standard_normal((2000, 3)), rng.uniform(-1, 1, 2000)
    y = rng.poisson(np.exp(0.5 * X[:, 0] - 2 + offset))
    clean = sm.GLM(y, np.c_[X, np.ones(2000)], sm.families.Poisson(), offset=offset).fit()
    offset[:200] += np.log(1000)
    model = RobustRegressor(loss="poisson").fit(X, y, offset=offset)
    assert model.intercept_ == pytest.approx(clean.params[-1], abs=0.5)


def test_a_model_with_an_offset_asks_for_one():
    X, y, offset = counts()
    model = RobustRegressor(0, loss="poisson").fit(X, y, offset=offset)
    classifier = RobustClassifier(0).fit(X, y > 2, offset=offset)
    for predict in (model.predict, pickle.loads(pickle.dumps(model)).predict, classifier.predict):
        with pytest.raises(ValueError, match="fitted with an offset"):
            predict(X)
    with pytest.raises(ValueError, match="offset is not what fit was given"):
        model.summary(X, y)
    with pytest.raises(ValueError, match=r"offset must have shape \(300,\)"):
        model.predict(X, offset=offset[1:])
    assert np.allclose(model.predict(X, offset=0) * np.exp(offset), model.predict(X, offset=offset))
    assert model.fit(X, y).predict(X).shape == (300,)


@pytest.mark.parametrize(
    ("options", "keywords", "message"),
    [
        ({"loss": "gamma"}, {}, "more than 0 for the Gamma loss; got 0 at row 1"),
        ({"loss": "tweedie", "power": 3}, {}, r"power must be a number in \[1, 2\]"),
        ({"loss": "hinge"}, {}, "use RobustClassifier"),
        ({"loss": object()}, {}, "loss must be one of"),
        ({"l1_ratio": 2}, {}, "l1_ratio must be"),
        ({}, {"precision": [1, 1, -1]}, "precision must be 0 or more; got -1 at row 2"),
        ({}, {"offset": [1, 1]}, r"offset must have shape \(3,\)"),
        ({}, {"offset": np.ma.masked_equal([1, 2, 3], 2)}, "offset has .*masked"),
    ],
)
def test_bad_arguments_are_named(options, keywords, message):
    with pytest.raises(ValueError, match=message):
        RobustRegressor(**options).fit(np.eye(3), [1, 0, 2], **keywords)


@pytest.mark.parametrize("scoring", [None, TrimmedScorer(0)])
def test_offsets_and_precisions_are_routed(scoring):
    if scoring is None and sklearn.__version__.startswith("1.6."):
        pytest.skip("its default scorer routes nothing to a pipeline")
    X, y, offset = counts()
    precision, expected = np.linspace(0.5, 2, 300), []
    for train, test in KFold(2).split(X):
        model = RobustRegressor(0, loss="poisson")
        model.fit(X[train], y[train], offset=offset[train], precision=precision[train])
        mean, weights = model.predict(X[test], offset=offset[test]), precision[test]
        deviance = mean_poisson_deviance(y[test], mean, sample_weight=weights) * weights.mean()
        expected.append(-deviance / 2 if scoring else r2_score(y[test], mean))
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), RobustRegressor(0, loss="poisson"))
        search = GridSearchCV(pipeline, {"robustregressor__alpha": [0, 50]}, scoring=scoring, cv=2)
        search.fit(X, y, offset=offset, precision=precision)
        assert search.best_score_ == pytest.approx(np.mean(expected), rel=1e-5)
        assert d2_tweedie_score(y, search.best_estimator_.predict(X, offset=offset), power=1) > 0.4


def test_requests_can_be_changed():
    X, y, offset = counts()
    with sklearn.config_context(enable_metadata_routing=True):
        usual = cross_val_score(
            RobustRegressor(0), X, y, scoring=TrimmedScorer(), params={"offset": offset}
        )
        model = RobustRegressor(0).set_fit_request(offset="known")
        scorer = TrimmedScorer().set_score_request(offset="known")
        renamed = cross_val_score(model, X, y, scoring=scorer, params={"known": offset})
    assert np.array_equal(usual, renamed)


class Fetches(dask.callbacks.Callback):
    """The most numbers that one computation handed back."""

    most = 0

    def _finish(self, graph, state, failed):
        sizes = [value.size for value in state["cache"].values() if isinstance(value, np.ndarray)]
        self.most = max(self.most, sum(sizes))


@pytest.mark.parametrize("model", [RobustRegressor(loss="huber"), RobustClassifier()])
@pytest.mark.filterwarnings(CURVED)
def test_with_dask_the_rows_stay_put_until_the_weights_are_read(model):
    X, y = classification(30_000, 2)
    y = np.array(["no", "yes"])[y] if isinstance(model, RobustClassifier) else X[:, 0] + y
    given = {"y": y, "sample_weight": 1.0 + (X[:, 0] > 0), "offset": X[:, 1] ** 2}
    lazy = {name: dask.array.from_array(value, 7000) for name, value in given.items()}
    with Fetches() as fetches:
        model.fit(dask.array.from_array(X, (10_000, 2)), **lazy)
    assert fetches.most < 1000
    assert "weights_" not in vars(model)
    stored = vars(pickle.loads(pickle.dumps(model)))
    assert type(stored["weights_"]) is type(stored["inlier_mask_"]) is np.ndarray
    assert np.allclose(model.coef_, sklearn.clone(model).fit(X, **given).coef_, atol=0.02)
    summary = model.summary(X, **lazy, ranges=False)
    assert np.isfinite(summary.std_error).all()
