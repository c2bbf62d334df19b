import copy

import numpy as np
import pytest
import scipy
from samples import RESTS_ON_DROPS, classification, distance, regression, truth
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import BaggingRegressor
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.metrics import hinge_loss, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from rsco_plugins import adversaries
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer


def test_the_TrimmedScorer_is_a_trimmed_mean():
    X, y = regression(900)
    model = LinearRegression().fit(X, y)
    errors = np.sort((model.predict(X) - y) ** 2)
    assert TrimmedScorer(0)(model, X, y) == pytest.approx(-errors.mean())
    assert TrimmedScorer(0.1)(model, X, y) == pytest.approx(-errors[:783].mean(), rel=0.01)


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_grid_search_on_dirty_folds():
    poisoned = adversaries.leverage_cluster(*regression(1000), 0.1, shift=50)

    def chosen(scoring):
        # A fold may hold more than its share of bad rows.
        search = GridSearchCV(RobustRegressor(), {"epsilon": [0, 0.15]}, scoring=scoring)
        return search.fit(poisoned.X, poisoned.y).best_estimator_.coef_

    assert distance(chosen(TrimmedScorer(0.1)), truth(4)) < 0.1
    assert distance(chosen("neg_mean_squared_error"), truth(4)) > 1


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_grid_search_on_dirty_labels(loss):
    poisoned = adversaries.mislabelled_cluster(*classification(1000), 0.1)
    grid = {"epsilon": [0, 0.1]}
    search = GridSearchCV(RobustClassifier(loss=loss), grid, scoring=TrimmedScorer(0.1))
    assert search.fit(poisoned.X, poisoned.y).best_params_ == {"epsilon": 0.1}


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: make_pipeline(make_pipeline(model)),
        lambda model: GridSearchCV(make_pipeline(model), {}, cv=2),
        lambda model: make_pipeline(GridSearchCV(model, {}, cv=2)),
        lambda model: FrozenEstimator(model.fit(*regression(100))),
        lambda model: BaggingRegressor(model, n_estimators=2, random_state=0),
        TransformedTargetRegressor,
        RFE,
    ],
)
def test_the_loss_is_found_in_any_wrapper(wrap):
    X, y = regression(100)
    model = wrap(RobustRegressor(0, loss="quantile", quantile=0.9)).fit(X, y)
    expected = mean_pinball_loss(y, model.predict(X), alpha=0.9)
    assert TrimmedScorer(0)(model, X, y) == pytest.approx(-expected)


def test_a_classifier_without_probabilities_is_scored_by_its_loss():
    X, y = classification(100)
    model = RobustClassifier(loss="hinge").fit(X, y)
    assert TrimmedScorer(0)(model, X, y) == pytest.approx(
        -hinge_loss(y, model.decision_function(X))
    )


def test_weights_are_counts():
    X, y = regression(300)
    model, counts = LinearRegression().fit(X, y), np.arange(300) % 4
    y[0] = 1e300
    repeated = TrimmedScorer()(model, X.repeat(counts, axis=0), y.repeat(counts))
    assert TrimmedScorer()(model, X, y, sample_weight=counts) == pytest.approx(repeated)
    assert TrimmedScorer()(model, X, y, np.full(300, 0.01)) == pytest.approx(
        TrimmedScorer()(model, X, y)
    )


@pytest.mark.parametrize("epsilon", [0.05, 0.2, 0.45])
@pytest.mark.parametrize("intercept", [-3, -5])
def test_ignoring_a_rare_class_does_not_pay(rng, epsilon, intercept):
    X = rng.standard_normal((4000, 2))
    y = np.where(rng.random(4000) < scipy.special.expit(2 * X[:, 0] + intercept), "rare", "usual")
    honest, score = RobustClassifier(0).fit(X, y), TrimmedScorer(epsilon)
    blind = copy.deepcopy(honest)
    blind.intercept_ += 6
    dummies = [DummyClassifier(strategy=name).fit(X, y) for name in ("prior", "most_frequent")]
    unaware = DummyClassifier().fit(X[y == "usual"], y[y == "usual"])
    assert score(honest, X, y) > max(score(other, X, y) for other in [blind, unaware, *dummies])


def test_half_of_a_class_counts_however_badly_it_is_predicted():
    X, y = np.zeros((900, 1)), np.arange(900) < 36
    # 13% of the rows go: 18 of the rare class, and 99 others.
    expected = (18 * np.log(0.04) + 765 * np.log(0.96)) / 783
    assert TrimmedScorer(0.1)(DummyClassifier().fit(X, y), X, y) == pytest.approx(expected)
