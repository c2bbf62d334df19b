import numpy as np
import pandas as pd
import pytest
from samples import classification, distance, regression, truth
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from rsco_plugins import adversaries
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer


@parametrize_with_checks(
    [RobustRegressor(loss=loss) for loss in ("squared", "huber", "quantile", "poisson")]
    + [RobustClassifier(loss=loss) for loss in ("logistic", "hinge")]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_feature_names_are_kept_and_checked():
    X, y = regression()
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = RobustRegressor().fit(frame, y)
    assert model.feature_names_in_.tolist() == list("abcd")
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame[list("dcba")])


def test_a_failed_fit_keeps_the_earlier_one():
    X, y = regression()
    model = RobustRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="y must have shape"):
        model.fit(X[:, :2], y[1:])
    assert np.array_equal(model.predict(X), before)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (RobustRegressor(loss="l2"), [0, 1, 2], "loss must be one of 'squared'"),
        (RobustRegressor(quantile=1), [0, 1, 2], r"quantile must be a number in \(0, 1\)"),
        (RobustRegressor(loss="poisson"), [0, -1, 2], "Poisson loss; got -1 at row 1"),
        (RobustRegressor(estimator="evidense"), [0, 1, 2], "Did you mean 'evidence'"),
        (RobustClassifier(), [1, 1, 1], "got one class"),
        (RobustClassifier(), pd.Series(["a", None, "b"], dtype="string"), "missing label at row 1"),
    ],
)
def test_bad_arguments_are_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(3), y)


def test_the_TrimmedScorer_is_a_trimmed_mean():
    X, y = regression(900)
    model = LinearRegression().fit(X, y)
    errors = np.sort((model.predict(X) - y) ** 2)
    assert TrimmedScorer(0)(model, X, y) == pytest.approx(-errors.mean())
    assert TrimmedScorer(0.1)(model, X, y) == pytest.approx(-errors[:783].mean(), rel=0.01)


def test_a_grid_search_on_dirty_folds():
    poisoned = adversaries.leverage_cluster(*regression(1000), 0.1, shift=50)

    def chosen(scoring):
        search = GridSearchCV(RobustRegressor(), {"epsilon": [0, 0.1]}, scoring=scoring)
        return search.fit(poisoned.X, poisoned.y).best_estimator_.coef_

    assert distance(chosen(TrimmedScorer(0.1)), truth(4)) < 0.1
    assert distance(chosen("neg_mean_squared_error"), truth(4)) > 1


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_a_grid_search_on_dirty_labels(loss):
    poisoned = adversaries.mislabelled_cluster(*classification(1000), 0.1)
    grid = {"epsilon": [0, 0.1]}
    search = GridSearchCV(RobustClassifier(loss=loss), grid, scoring=TrimmedScorer(0.1))
    assert search.fit(poisoned.X, poisoned.y).best_params_ == {"epsilon": 0.1}
