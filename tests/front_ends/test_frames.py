"""Frames with levels and formulas, against statsmodels, and the errors that name a column."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import CURVED
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from rsco_core import DataWarning
from rsco_plugins import LinearProblem
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer, _reading

FORMULAS = [None, "age + town + code + owner"]


def people(n=300):
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.uniform(20, 70, n),
        "town": rng.choice(["York", "Bath", "Leeds"], n),
        "code": pd.Categorical(rng.choice([10, 20, 30], n), [30, 5, 10, 20]),
        "owner": rng.random(n) < 0.4,
    }
    X = pd.DataFrame(columns, index=[f"r{row}" for row in range(n)])
    y = np.sin(X["age"] / 10) + 2 * (X["town"] == "York") + 3 * (X["code"] == 20) - X["owner"]
    return X, y + 0.3 * rng.standard_normal(n)


def as_polars(X):
    frame = pl.DataFrame({name: X[name].tolist() for name in X})
    return frame.with_columns(pl.col("code").cast(str).cast(pl.Enum(["30", "5", "10", "20"])))


@pytest.mark.parametrize("convert", [lambda X: X, as_polars], ids=["pandas", "polars"])
def test_levels_are_those_of_statsmodels_and_have_their_names(convert):
    X, y = people()
    model = RobustRegressor(0).fit(convert(X), y)
    data = X.assign(y=y, code=X["code"].cat.remove_unused_categories(), owner=1 * X["owner"])
    peer = smf.ols("y ~ age + town + code + owner", data).fit()
    names = ["age", "town[Leeds]", "town[York]", "code[10]", "code[20]", "owner"]
    assert model.coef_names_ == names
    assert model.summary(convert(X), y).names == (*names, "intercept")
    assert np.allclose(model.coef_, peer.params[[name.replace("[", "[T.") for name in names]])
    assert np.allclose(model.predict(convert(X[:2])), peer.fittedvalues[:2])
    assert (model.n_features_in_, [*model.feature_names_in_]) == (4, [*X])


@pytest.mark.parametrize("formula", FORMULAS)
def test_without_an_intercept_one_column_keeps_all_levels(formula):
    X, y = people()
    plain, bare = (RobustRegressor(0, formula=formula, fit_intercept=on) for on in (True, False))
    assert np.allclose(bare.fit(X, y).predict(X), plain.fit(X, y).predict(X))
    assert len(bare.coef_) == len(plain.coef_) + 1


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations([10, 20, 30]), st.sampled_from(FORMULAS), st.booleans())
def test_a_level_is_known_by_its_value_and_not_by_its_code(order, formula, as_numbers):
    X, y = people(60)
    model = RobustRegressor(0, formula=formula).fit(X, y)
    codes = X["code"].astype(float) if as_numbers else pd.Categorical(X["code"].tolist(), order)
    assert np.allclose(model.predict(X.assign(code=codes)), model.predict(X))


def test_text_that_is_all_numbers_stays_numbers_and_intervals_are_levels():
    X, y = people()
    model = RobustRegressor(0).fit(X.assign(age=X["age"].map(repr)), y)
    assert np.allclose(model.coef_, RobustRegressor(0).fit(X, y).coef_)
    banded = X.assign(age=pd.cut(X["age"], [0, 9, 40, 100]))
    assert RobustRegressor(0).fit(banded, y).coef_names_[0] == "age[(40, 100]]"


def spoiled(X, name, value, dtype=object):
    X = X.astype({name: dtype})
    X.loc["r7", name] = value
    return X


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: spoiled(X, "town", None), "NaN at row 'r7', column 'town'"),
        (lambda X: spoiled(X, "code", np.nan, "category"), "NaN at row 'r7', column 'code'"),
        (lambda X: spoiled(X, "owner", pd.NA, "boolean"), "NaN at row 'r7', column 'owner'"),
        (lambda X: spoiled(X, "age", np.inf, float), "infinity at row 'r7', column 'age'"),
        (lambda X: spoiled(X, "age", "n/a"), "'age' has the text 'n/a' at row 'r7'"),
        (lambda X: as_polars(spoiled(X, "town", None)), "NaN at row 7, column 'town'"),
        (lambda X: X.assign(age=pd.Timestamp(2020, 1, 1)), "'age' holds times"),
    ],
)
def test_a_bad_cell_is_named_in_a_fit_and_in_a_prediction(formula, change, message):
    X, y = people()
    model = RobustRegressor(0, formula=formula).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(change(X), y)
    with pytest.raises(ValueError, match=message):
        model.predict(change(X))
    assert np.array_equal(model.predict(X), before)


@pytest.mark.parametrize("formula", FORMULAS)
def test_an_identifier_and_an_unseen_level_are_named(formula):
    X, y = people()
    model = RobustClassifier(0, formula=formula, alpha=0.1)
    with pytest.raises(ValueError, match=r"'town' looks like an identifier.*'r0'"):
        model.fit(X.assign(town=X.index), y > 1)
    with pytest.raises(ValueError, match="'town' has the level 'Hull' at row 'r7'"):
        model.fit(X, y > 1).predict(spoiled(X, "town", "Hull"))
    with pytest.raises(ValueError, match="frame"):
        model.predict(np.zeros((2, 4)))


def test_a_missing_value_among_numbers_alone_is_named():
    X, y = people()
    with pytest.raises(ValueError, match="NaN at row 'r7', column 'age'"):
        RobustRegressor().fit(spoiled(X[["owner", "age"]], "age", np.nan, float), y)


def test_many_levels_stay_sparse_and_a_far_cell_beside_them_is_found(rng):
    firms, size = np.arange(4200) % 700, rng.normal(50, 5, 4200)
    X = pd.DataFrame({"size": size, "firm": pd.Categorical(firms)})
    y = 0.001 * size + rng.standard_normal(700)[firms] + rng.standard_normal(4200)
    X.loc[:19, "size"] = -99
    model = RobustRegressor(0.05).fit(X, y)
    assert scipy.sparse.issparse(_reading.apply(model, X, model._encoding))
    assert set(model.report(X, y).loc[range(20), "reason"]) == {"size is -99, far below the others"}
    kept = X.assign(y=y)[20:].astype({"firm": int})
    within = kept - kept.groupby("firm").transform("mean")
    slope = within["size"] @ within["y"] / (within["size"] @ within["size"])
    assert model.coef_[0] == pytest.approx(slope, abs=1e-3)


@pytest.mark.filterwarnings(CURVED)
def test_a_warning_names_the_level():
    X, y = people()
    X.loc[X.index[:8], "town"], y[:8] = "Wells", y[:8] + 100
    with pytest.warns(DataWarning, match=r"The level in column town\[Wells\] has an extreme"):
        RobustRegressor().fit(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"names": ["a"]}, "each of the 2 columns"), ({"levels": [2]}, "from 0 to 1; got 2")],
)
def test_a_problem_checks_what_it_is_told_of_its_columns(options, message):
    with pytest.raises(ValueError, match=message):
        LinearProblem(np.eye(2), [1, 2], "squared", **options)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=4) + C(town) * owner",
        "np.log(age) + I(age**2):town",
        "center(age) * C(age > 40)",
    ],
)
@pytest.mark.parametrize("convert", [lambda X: X, as_polars], ids=["pandas", "polars"])
def test_a_formula_is_that_of_statsmodels_also_on_few_new_rows(formula, convert):
    X, y = people()
    model = pickle.loads(pickle.dumps(RobustRegressor(0, formula=formula).fit(convert(X), y)))
    peer = smf.ols(f"y ~ {formula}", X.assign(y=y)).fit()
    assert np.allclose(model.predict(convert(X[5:7])), peer.fittedvalues[5:7])


@pytest.mark.parametrize(
    "name", ["age in years", "driver's age", 'a "b" c', "C", "1/0", "class", "Sepal.Width"]
)
def test_any_name_works_in_backticks_and_unused_columns_are_not_read(name):
    X, y = people()
    plain = RobustRegressor(0, formula="bs(age, df=4) + C(town):age").fit(X, y)
    renamed = X.rename(columns={"age": name}).assign(owner=None, df=X.index)
    model = RobustRegressor(0, formula=f"bs(`{name}`, df=4) + C(town):`{name}`").fit(renamed, y)
    assert np.allclose(model.predict(renamed[["town", name]]), plain.predict(X))
    assert model.coef_names_[0] == f"bs({name}, df=4)[1]"


@pytest.mark.parametrize("types", [(bool, int), (int, bool), (float, int)])
def test_a_formulas_columns_may_change_their_type_and_integers_do_not_overflow(types):
    X, y = people()
    X["age"] = (X["age"] * 1e9).round()
    formula = "I(age**2) + C(owner) + age.clip(0, 4e10)"
    plain = RobustRegressor(0, formula=formula).fit(X, y)
    model = RobustRegressor(0, formula=formula).fit(X.astype({"owner": types[0], "age": int}), y)
    assert np.allclose(model.predict(X.astype({"owner": types[1]})), plain.predict(X))
    with pytest.raises(ValueError, match="at least one row"):
        model.predict(X[:0])


def test_a_name_may_have_a_dot_and_a_dot_is_every_column():
    X, y = people()
    named = RobustRegressor(0, formula="in.years").fit(X.rename(columns={"age": "in.years"}), y)
    assert named.coef_names_ == ["in.years"]
    dotted = RobustRegressor(0, formula=". - owner").fit(X.assign(owner=None), y)
    assert np.allclose(dotted.coef_, RobustRegressor(0).fit(X.drop(columns="owner"), y).coef_)


@pytest.mark.filterwarnings(CURVED)
def test_a_formula_clones_works_in_a_search_and_pickles_without_formulaic():
    X, y = people()
    y[:15] += 30
    formulas = ["age + town + code + owner", "bs(age, df=5) + town + code + owner"]
    options = {"scoring": TrimmedScorer(), "cv": 3, "error_score": "raise"}
    best = GridSearchCV(RobustRegressor(), {"formula": formulas}, **options).fit(X, y)
    assert clone(best.best_estimator_).formula == formulas[1]
    texts = " ".join(str(op[1]) for op in pickletools.genops(pickle.dumps(best.best_estimator_)))
    assert "formulaic" not in texts
    assert "pandas" not in texts


def test_knots_that_are_not_recognized_are_not_learnt_anew():
    X, y = people()
    model = RobustRegressor(0, formula="bs(age, df=4)").fit(X, y)
    stored = model._encoding["formula"]["transforms"]
    stored["spelt otherwise"] = stored.popitem()[1]
    with pytest.raises(ValueError, match="reads the model's formula differently"):
        model.predict(X)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ age", "right-hand side alone"),
        ("age + height", "height"),
        ("`body mass`", "'body mass', which X lacks"),
        ("age +* (", "cannot be read"),
        ("0 + town", "set fit_intercept=False"),
        ("np.log(age - 21)", r"NaN at row .*column 'np.log\(age - 21\)'"),
        ("1", "no term"),
        (3, "formula must be None or a text"),
    ],
)
def test_a_bad_formula_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        RobustRegressor(formula=formula).fit(*people())


def test_an_unseen_number_in_a_formulas_levels_is_named():
    X, y = people()
    X["code"] = X["code"].astype(int)
    model = RobustRegressor(0, formula="town + C(code)").fit(X, y)
    with pytest.raises(ValueError, match=r"C\(code\) meets levels that it does not know: 99"):
        model.predict(spoiled(X, "code", 99, int))
