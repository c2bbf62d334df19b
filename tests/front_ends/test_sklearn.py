import contextlib
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from samples import SEPARATED, classification, distance, regression, truth
from sklearn import exceptions
from sklearn.utils.estimator_checks import (
    check_n_features_in_after_fitting,
    parametrize_with_checks,
)
from sklearn.utils.fixes import parse_version

import rsco_core
from rsco_plugins import LeastSquares, adversaries, losses
from rsco_plugins.data_warnings import DroppedTotalWarning
from rsco_plugins.methods import Sever
from rsco_plugins.projectors import Ball
from rsco_plugins.sklearn import (
    RobustClassifier,
    RobustClassifierCV,
    RobustRegressor,
    RobustRegressorCV,
    TrimmedScorer,
)


@parametrize_with_checks(
    [RobustRegressor(loss=loss) for loss in ("squared", "huber", "quantile", "poisson")]
    + [RobustClassifier(loss=loss) for loss in ("logistic", "hinge")]
)
@pytest.mark.filterwarnings(SEPARATED)
def test_scikit_learns_checks(estimator, check):
    # Before 1.8 this check fits ten rows, and one count is far enough off to be dropped.
    has_outlier = (
        estimator.loss == "poisson"
        and check.func is check_n_features_in_after_fitting
        and parse_version(sklearn.__version__) < parse_version("1.8")
    )
    with pytest.warns(DroppedTotalWarning) if has_outlier else contextlib.nullcontext():
        check(estimator)


@parametrize_with_checks(
    [
        RobustRegressor(cells="mend"),
        RobustClassifier(cells="mend"),
        RobustRegressorCV(standardize=True),
        RobustClassifierCV(cells="mend", alphas=[1, 0.01], cv=2),
    ]
)
@pytest.mark.filterwarnings("ignore::rsco_core.DataWarning")
def test_scikit_learns_checks_of_mending_and_tuning(estimator, check):
    assert estimator.__sklearn_tags__().input_tags.allow_nan == (estimator.cells == "mend")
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


@pytest.mark.parametrize("method", ["sever", Sever()])
def test_a_method_by_name_or_instance_is_the_builders(method):
    poisoned = adversaries.leverage_cluster(*regression(), 0.1)
    model = RobustRegressor(method=method).fit(poisoned.X, poisoned.y)
    solver = rsco_core.Solver.builder().assume(epsilon=0.1).method("sever").build()
    result = solver.solve(LeastSquares(poisoned.X, poisoned.y, fit_intercept=True))
    assert np.allclose([*model.coef_, model.intercept_], result.w)
    assert np.array_equal(model.weights_, result.weights)


def test_a_method_says_what_it_needs_and_what_it_ignores():
    X, y = regression()
    with pytest.raises(rsco_core.AssumptionError, match="no use for estimator 'filtering'"):
        RobustRegressor(method="sever", estimator="filtering").fit(X, y)
    with pytest.raises(rsco_core.AssumptionError, match="assumptions="):
        RobustRegressor(method="projected-gradient", projector=Ball(5)).fit(X, y)
    model = RobustRegressor(method="projected-gradient", assumptions={"smoothness": "estimate"})
    assert distance(model.fit(X, y).coef_, truth(4)) < 0.15


def test_a_loss_by_instance_is_that_by_name():
    X, y = regression()
    by_name = RobustRegressor(loss="quantile", quantile=0.8).fit(X, y)
    assert by_name.loss_ == losses.Quantile(0.8)
    assert np.array_equal(RobustRegressor(loss=losses.Quantile(0.8)).fit(X, y).coef_, by_name.coef_)
    assert RobustRegressor(loss="huber").fit(X, y).loss_.threshold == pytest.approx(0.67, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 0.9},
        {"power": 1.2, "loss": "huber"},
        {"dispersion": 2},
        {"quantile": 0.9, "loss": losses.Quantile(0.2)},
    ],
)
def test_an_ignored_argument_is_reported_at_the_callers_line(options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))}=.* has no effect") as caught:
        RobustRegressor(**options).fit(*regression(60))
    assert caught[0].filename == __file__


class Unfinished(Sever):
    def run(self, plan):
        return rsco_core.Outcome(plan.start, np.ones(plan.problem.n_samples), converged=False)


@pytest.mark.parametrize("library", [exceptions, rsco_core])
def test_either_ConvergenceWarning_catches_ours(library):
    model = RobustRegressor(method=Unfinished())
    with pytest.warns(library.ConvergenceWarning):
        model.fit(*regression(60))
    with warnings.catch_warnings(action="ignore", category=library.ConvergenceWarning):
        assert not model.fit(*regression(60)).converged_


@pytest.mark.parametrize("model", [RobustRegressor(), RobustClassifier()])
def test_masked_entries_are_refused(model):
    X, y = classification(60)
    hidden_X, hidden = np.ma.masked_array(X.copy()), np.ma.masked_array(y, np.arange(60) == 7)
    hidden_X[5, 2] = np.ma.masked
    model.fit(np.ma.masked_array(X), np.ma.masked_array(y))
    for call in (model.fit, model.score, model.summary, lambda *a: TrimmedScorer()(model, *a)):
        for table in (hidden_X, list(hidden_X)):
            with pytest.raises(
                ValueError, match="X has masked entries, such as at row 5, column 2"
            ):
                call(table, y)
        with pytest.raises(ValueError, match="y has masked entries, such as at row 7"):
            call(X, hidden)
        with pytest.raises(ValueError, match=r"sample_weight has .*masked"):
            call(X, y, hidden)


@pytest.mark.parametrize("model", [RobustRegressor(), RobustClassifier()])
def test_a_number_is_the_weight_of_every_row(model):
    X, y = classification(60)
    assert np.array_equal(model.fit(X, y, 2).coef_, model.fit(X, y, np.full(60, 2)).coef_)
    assert model.score(X, y, 2) == model.score(X, y)


@pytest.mark.parametrize("coefficient", [0.0, 1.0])
def test_predict_names_a_NaN_whatever_its_coefficient(coefficient):
    model = RobustRegressor().fit(*regression(60))
    model.coef_[:] = coefficient
    with pytest.raises(ValueError, match="NaN at row 0, column 2"):
        model.predict([[0, 1, np.nan, 3]])


def test_a_refit_replaces_the_weights_and_a_pickle_holds_no_table():
    model = RobustRegressor().fit(*regression(60)).fit(*regression(2000, 20))
    assert model.weights_.shape == model.inlier_mask_.shape == (2000,)
    size, fewer = (
        len(pickle.dumps(m)) for m in (model, RobustRegressor().fit(*regression(500, 20)))
    )
    assert size - fewer < 1500 * 10
    assert not hasattr(RobustRegressor(), "weights_")
