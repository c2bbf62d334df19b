import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from samples import classification, logistic_regression, regression
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import HuberRegressor, LinearRegression, PoissonRegressor, RidgeClassifier
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from rsco_plugins.adversaries import Poisoned, stress_test


def with_a_rare_level(X):
    return np.c_[X, np.arange(len(X)) % 25 == 0]


def test_the_score_is_that_of_the_table_returned():
    X, y = regression(200)
    test = regression(500, seed=1)
    worst = stress_test(HuberRegressor(), X, y, 0.1, test=test, trials=30)

    def loss(model, X, y):
        return mean_squared_error(test[1], model.fit(X, y).predict(test[0]))

    ordinary = [loss(LinearRegression(), X[rows], y[rows]) for rows in (~worst.bad, slice(None))]
    with warnings.catch_warnings(action="ignore"):
        assert worst.score == pytest.approx(
            loss(HuberRegressor(), worst.X, worst.y) / max(ordinary)
        )
    assert worst.score > 3
    assert worst.clean_score == pytest.approx(loss(HuberRegressor(), X, y) / ordinary[1])
    assert worst.score == max(attack.score for attack in worst.by_family.values())
    assert worst.description in str(worst)


def test_a_classifier_is_scored_by_its_log_loss():
    X, y = classification(300, sharpness=1)
    model = make_pipeline(StandardScaler(), logistic_regression(1e4))
    worst = stress_test(model, X, y, trials=5, families=["flips"])

    def loss(X_fit, y_fit):
        return log_loss(y, model.fit(X_fit, y_fit).predict_proba(X))

    expected = loss(worst.X, worst.y) / loss(X[~worst.bad], y[~worst.bad])
    assert worst.score == pytest.approx(expected, rel=1e-3)
    assert np.array_equal(worst.X, X)


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_every_family_keeps_to_the_budget_and_does_harm(classes):
    X, y = regression(205)
    X, model = with_a_rare_level(X), LinearRegression()
    if classes:
        y = np.array(["low", "mid", "top"])[np.digitize(y, [-0.5, 0.7][: classes - 1])]
        model = logistic_regression(1e4)
    before = X.copy(), y.copy()
    worst = stress_test(model, X, y, trials=60)
    assert len(worst.by_family) == 14 + bool(classes)
    for attack in worst.by_family.values():
        changed = (attack.X != X).any(axis=1) | (attack.y != y)
        assert 0 < attack.bad.sum() <= 20
        assert not changed[~attack.bad].any()
        assert not classes or set(attack.y) == set(y)
    assert np.median([attack.score for attack in worst.by_family.values()]) > 1.5
    assert all(map(np.array_equal, (X, y), before))


def test_the_seed_decides_the_search():
    X, y = regression(100)
    runs = [stress_test(LinearRegression(), X, y, trials=6, random_state=s) for s in (1, 1, 2)]
    assert np.array_equal(runs[0].X, runs[1].X)
    assert runs[0].score == runs[1].score != runs[2].score
    assert str(pickle.loads(pickle.dumps(runs[0]))) == str(runs[0])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_keeps_its_columns_and_levels(library):
    X, y = regression(200, 2)
    town = np.array(["Ayr", "Bude", "Cork"])[np.digitize(np.arange(200), [8, 100])]
    frame = library.DataFrame({"size": X[:, 0], "town": town, "new": X[:, 1] > 0})
    if library is pd:
        frame = frame.astype({"town": "category"}).set_index(np.arange(200) + 7)
    encoder = make_column_transformer((OneHotEncoder(), [1]), remainder=StandardScaler())
    worst = stress_test(make_pipeline(encoder, LinearRegression()), frame, y, trials=16)
    assert worst.clean_score == pytest.approx(1)
    assert "level-takeover" in worst.by_family
    for attack in worst.by_family.values():
        assert list(attack.X.dtypes) == list(frame.dtypes)
        assert set(attack.X["town"]) <= set(town)
        assert np.array_equal(attack.X.to_numpy()[~attack.bad], frame.to_numpy()[~attack.bad])
    assert library is pl or worst.X.index.equals(frame.index)


def test_sparse_tables_error_rates_and_positive_targets():
    X, y = classification(200)
    worst = stress_test(RidgeClassifier(), scipy.sparse.csr_array(X), y, trials=14)
    assert isinstance(worst.X, scipy.sparse.csr_array)
    assert worst.score > 1.3
    counts = np.random.default_rng(0).poisson(np.exp(X[:, 0]))
    model = make_pipeline(StandardScaler(), PoissonRegressor())
    worst = stress_test(model, X, counts, reference=model, trials=6, families=["rival"])
    assert worst.y.min() == 0
    assert worst.clean_score == 1
    assert not worst.refusals


class Picky(DummyRegressor):
    def fit(self, X, y):
        if np.abs(y).max() > 20:
            raise ValueError("y is too large")
        return super().fit(X, y)


def test_a_refusal_is_reported_and_gets_no_score():
    worst = stress_test(Picky(), *regression(100), trials=20)
    assert "y is too large" in str(worst)
    assert np.abs(worst.y).max() <= 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0.001}, "replace none of the 50 rows"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"test": (np.eye(4), np.ma.masked_equal([0, 1, 2, 3], 2))}, "y has masked entries"),
        ({"trials": 0}, "trials must be"),
        ({"families": ["flips"]}, "must be one of 'cluster'"),
        ({"test": (np.full((2, 4), np.nan), [0, 1])}, "NaN at row 0, column 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        stress_test(LinearRegression(), *regression(50), **options)


def test_Poisoned_pickles_under_its_first_name():
    assert Poisoned.__module__ == "rsco_plugins.adversaries"
