"""Each warning has a class whose fields are its facts, and the builder gives the same ones."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import classification, regression, screening
from sklearn.datasets import load_digits
from sklearn.linear_model import LinearRegression

from rsco_core import DataWarning, Solver
from rsco_plugins import LinearProblem, Logistic
from rsco_plugins import data_warnings as kinds
from rsco_plugins.methods import Screening
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

ROWS = np.arange(1000)


def too_much_dirt():
    X, y = regression(1000)
    return X, y + 100 * (ROWS < 200), {}, lambda trust: {"bad": 0.2, "dropped": 1 - trust.mean()}


def seven_rows():
    y = np.array([2.1, 3.9, 6, 8.2, 9.9, 12, 140])
    return np.c_[1:8], y, {}, lambda trust: {"epsilon": 0.1, "errors": 1, "rows": 7}


def a_far_cluster():
    X, y = regression(1000)
    X[:80], y[:80] = 0.1 * X[:80] + 3, 20

    def facts(trust):
        fits = (LinearRegression().fit(X, y, weights) for weights in (trust, None))
        ours, ordinary = (np.mean((fit.predict(X) - y) ** 2) for fit in fits)
        return {"dropped": 0.08, "ratio": ours / ordinary}

    return X, y, {}, facts


def large_amounts():
    X, y = regression(1000)
    y += 10 + 100 * (ROWS < 50)
    lost = np.sum(y[:50] - LinearRegression().fit(X[50:], y[50:]).predict(X[:50]))
    facts = {"dropped": 0.05, "of_total": y[:50].sum() / y.sum(), "shortfall": lost / y.sum()}
    return X, y, {}, lambda trust: facts


def a_lost_tail():
    X, y = regression(1000)
    beyond = 0.05 + 0.95 * 0.1
    facts = {"of_tail": 0.05 / beyond, "beyond": beyond, "trusted_beyond": 0.1}
    return X, y + 100 * (ROWS < 50), {"loss": "quantile", "quantile": 0.9}, lambda trust: facts


def scattered_cells():
    X, y = regression(1000, 8)
    X[ROWS[:120], ROWS[:120] % 6] = 500
    return X, y, {}, lambda trust: {"columns": (0, 1, 2, 3, 4, 5), "share": 0.12}


def a_wild_level():
    X, y = regression(1000)
    y[:40] += 1000 * np.random.default_rng(0).standard_normal(40)
    return np.c_[X, ROWS < 60], y, {}, lambda trust: {"columns": (4,)}


def an_extreme_level():
    X, y = regression(1000)
    facts = {"columns": (4,), "share": 0.03}
    return np.c_[X, ROWS < 30], y + 100 * (ROWS < 30), {}, lambda trust: facts


def a_lost_class():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 2))
    y = 1 * (X[:, 0] + 0.3 * rng.standard_normal(2000) > 2)
    X[:150], y[:150] = X[:150] - [12, 0], 1
    return X, y, {"loss": "logistic"}, lambda trust: {"classes": (1,)}


def a_backdoor():
    X, y = load_digits(return_X_y=True)
    rows = np.random.default_rng(0).choice(np.flatnonzero(y != 3), 70, replace=False)
    X[np.ix_(rows, [8, 56])], y[rows] = 16, 3
    facts = {"columns": (8, 56), "share": 70 / len(y)}
    return X / 16, y, {"loss": "logistic", "alpha": 1e-3}, lambda trust: facts


def a_common_code():
    X, y = regression(400)
    X[:160, 2] = -999
    return X, y, {}, lambda trust: {"column": "x2", "value": -999, "share": 0.4}


def a_level_of_one_class():
    X, y = classification(1000)
    facts = {"columns": ("x4",), "intercept": False, "rows": "rows of one class"}
    return np.c_[X, ROWS < 200], y | (ROWS < 200), {"loss": "logistic"}, lambda trust: facts


def no_events():
    return regression(100)[0], np.zeros(100), {"loss": "poisson"}, lambda trust: {"value": 0}


def another_order():
    X, y = regression(100)
    return pd.DataFrame(X), pd.Series(y, ROWS[:100][::-1]), {}, lambda trust: {}


CASES = {
    too_much_dirt: (kinds.EpsilonTooSmallWarning, "epsilon=0.1 looks too small"),
    seven_rows: (kinds.EpsilonUnderOneRowWarning, "1 of the 7 rows look like gross errors"),
    a_far_cluster: (kinds.DroppedPatternWarning, "The dropped rows, 8.0% of all, follow"),
    large_amounts: (kinds.DroppedTotalWarning, "The dropped rows, 5.0% of all, hold"),
    a_lost_tail: (kinds.DroppedTailWarning, "The dropped rows are"),
    scattered_cells: (kinds.SpoiledCellsWarning, "6 columns each have a few improbable cells"),
    a_wild_level: (kinds.DroppedLevelWarning, "Most rows with a 1 in column 4"),
    an_extreme_level: (kinds.ExtremeLevelWarning, "The level in column 4"),
    a_lost_class: (kinds.DroppedClassWarning, "Most rows of class number 1"),
    a_backdoor: (kinds.BackdoorWarning, "Rare values in column 8, 56"),
    a_common_code: (kinds.CommonCodeWarning, "The value -999 fills"),
    a_level_of_one_class: (kinds.SeparationWarning, "There is no best fit"),
    no_events: (kinds.ConstantTargetWarning, "There is no best fit"),
    another_order: (kinds.MisalignedIndexWarning, "X and y have the same index"),
}


def issued(model, X, y):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
    return [each.message for each in caught if issubclass(each.category, DataWarning)]


def of_the_builder(builder, problem):
    builder.build().solve(problem, warn=(found := []).append)
    return [each for each in found if isinstance(each, DataWarning)]


def test_a_classifier_is_told_of_scattered_cells_too(rng):
    X = rng.standard_normal((1000, 20))
    y = X.sum(axis=1) / 2 + rng.logistic(size=1000) > 0
    X[is_bad := rng.random(X.shape) < 0.01] = -999
    found = issued(RobustClassifier(), X, y)
    (warning,) = [each for each in found if type(each) is kinds.SpoiledCellsWarning]
    assert warning.share == pytest.approx(is_bad.any(axis=1).mean())


@pytest.mark.parametrize("case", CASES)
def test_a_warning_states_true_facts_to_both_kinds_of_users(case):
    (X, y, options, facts), (kind, opening) = case(), CASES[case]
    model = (RobustClassifier if options.get("loss") == "logistic" else RobustRegressor)(**options)
    found = issued(model, X, y)
    (warning,) = [each for each in found if type(each) is kind]
    assert str(warning).startswith(opening)
    # A quantile's fit passes through five rows, which may fall on either side.
    tolerance = 0.05 if case in (a_lost_tail, a_backdoor) else 0.01
    for name, value in facts(model.weights_).items():
        expected = pytest.approx(value, rel=tolerance) if isinstance(value, float) else value
        assert getattr(warning, name) == expected, name
    for twin in (pickle.loads(pickle.dumps(warning)), copy.copy(warning)):
        assert (type(twin), vars(twin), twin.args) == (kind, vars(warning), (str(warning),))

    problem = LinearProblem(X, y, model.loss_, fit_intercept=True, alpha=model.alpha)
    assert [*map(str, of_the_builder(screening(), problem))] == [*map(str, found)]
    assert DataWarning not in map(type, found)


def test_a_filter_by_class_leaves_the_other_kinds():
    X, y, *_ = too_much_dirt()
    X[-400:, 0] = -999
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", category=kinds.EpsilonTooSmallWarning)
        model = RobustRegressor().fit(X, y)
    categories = {each.category for each in caught}
    assert kinds.CommonCodeWarning in categories
    assert kinds.EpsilonTooSmallWarning not in categories
    assert any("looks too small" in caveat for caveat in model.guarantee_.caveats)
    assert {type(caveat) for caveat in model.guarantee_.caveats} == {str}


def test_without_diagnostics_the_answer_is_the_same_and_silent():
    X, y, *_ = too_much_dirt()
    usual, silent = RobustRegressor(), RobustRegressor(method=Screening(diagnostics=()))
    assert issued(usual, X, y)
    assert not issued(silent, X, y)
    assert np.array_equal(usual.weights_, silent.weights_)
    assert usual.contamination_ == silent.contamination_


def test_any_method_warns_of_separation_unless_a_domain_or_a_penalty_ends_it():
    X = regression(300, 1)[0]
    problem, sever = Logistic(X, X[:, 0] > 0), Solver.builder().assume(epsilon=0).method("sever")
    for builder in (sever, screening(0).projector("box", lower=0)):
        assert [*map(type, of_the_builder(builder, problem))] == [kinds.SeparationWarning]
    assert not of_the_builder(screening(0).projector("ball", radius=1e6), problem)
    assert not of_the_builder(screening(0), Logistic(X, X[:, 0] > 0, alpha=1e-9))
