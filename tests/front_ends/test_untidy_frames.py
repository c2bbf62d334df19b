"""Frames as they come: with `cells="mend"` they are read, and without it nothing is misread."""

import datetime
import decimal
import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from samples import RESTS_ON_DROPS
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score

from rsco_plugins import plot
from rsco_plugins.data_warnings import MendedCellsWarning, UntidyColumnWarning
from rsco_plugins.methods import Screening
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer

pytestmark = pytest.mark.filterwarnings("ignore:The table was mended", RESTS_ON_DROPS)
N, START = 400, datetime.datetime(2021, 3, 1)
LIBRARIES = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])


def fit(X, y, **options):
    return RobustRegressor(cells="mend", **options).fit(X, y)


@pytest.fixture
def exported(rng):
    """The columns as lists, and the target."""
    dose, day, south = rng.uniform(1, 9, N).round(1), rng.integers(0, 700, N), rng.random(N) < 0.5
    columns = {
        "id": [f"P{row}" for row in range(N)],
        "seen": [START + datetime.timedelta(int(each)) for each in day],
        "dose": [str(each).replace(".", ",") for each in dose],
        "town": np.where(south, rng.choice(["south"] * 3 + ["South "], N), "north").tolist(),
        "empty": [None] * N,
        "weight": rng.normal(70, 9, N).tolist(),
    }
    columns["seen"][1] = columns["town"][3] = None
    columns["dose"][2], columns["weight"][4:7] = "lost", [-999.0, np.inf, None]
    return columns, 2 * dose + day / 100 + 3 * south + 0.1 * rng.standard_normal(N)


@LIBRARIES
def test_an_exported_frame_is_fitted_with_one_warning(frame, exported):
    X, y = frame(exported[0]), exported[1].copy()
    y[9] = np.nan
    with pytest.warns(MendedCellsWarning) as caught:
        model = fit(X, y)
    assert [each.message.changes for each in caught] == [
        {
            "id": "left out, since 400 of its values occur once, as in an identifier or free text",
            "seen": "read as days since 1970; filled in 1 blank",
            "dose": "text read as numbers, with a decimal comma; filled in 1 unreadable ('lost')",
            "town": "3 spellings read as 2 levels; filled in 1 blank",
            "empty": "left out, since it is empty",
            "weight": "filled in 2 blank and 1 bad (-999)",
            "the target": "1 blank, in rows that have no weight",
        }
    ]
    assert model.coef_names_ == ["seen", "dose", "town[south]", "weight"]
    assert np.allclose(model.coef_, [0.01, 2, 3, 0], rtol=0.01, atol=0.003)
    assert np.flatnonzero(model.weights_ == 0).tolist() == [9]
    assert len(model.report(X, y, rows="all")) == N - 1
    assert model.summary(X, y).names == (*model.coef_names_, "intercept")
    assert min(model.score(X, y), 1 + TrimmedScorer()(model, X, y)) > 0.98
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@LIBRARIES
def test_the_report_and_the_copy_have_the_same_cells(frame, exported):
    X, before = frame(exported[0]), frame(exported[0])
    report, copy = (model := fit(X, exported[1])).cell_report(X), model.mend(X)
    assert report[["row", "column", "reason"]].to_numpy().tolist() == [
        [1, "seen", "blank"],
        [2, "dose", "not a number"],
        [3, "town", "blank"],
        [4, "weight", "below the values that the fit took for real"],
        [5, "weight", "infinite"],
        [6, "weight", "blank"],
    ]
    assert report["observed"][[1, 3]].tolist() == ["lost", -999]
    assert [copy[at][row] for row, at in zip(report["row"], report["column"], strict=True)] == [
        *report["mended"]
    ]
    assert (type(copy), [*copy.columns], copy["seen"].dtype) == (
        type(X),
        [*X.columns],
        X["seen"].dtype,
    )
    assert [*copy["seen"][2:]] == exported[0]["seen"][2:]
    assert {*copy["town"]} == {"north", "south"}
    assert model.cell_report(copy).empty
    assert np.allclose(model.predict(copy)[7:], model.predict(X)[7:])
    assert X.equals(before)


def test_labels_types_and_time_zones_are_kept(rng):
    X = pd.DataFrame(
        {
            7: pd.Series(rng.integers(0, 50, N), dtype="Int64").mask(np.arange(N) == 2),
            8: pd.Categorical(rng.choice([30, 10], N), [30, 20, 10]),
            9: pd.date_range(START, periods=N, freq="h", tz="Asia/Tokyo"),
            10: rng.integers(0, 50, N),
        }
    ).set_axis(["twin"] * 3 + [*range(N - 3)])
    X.iloc[1, 1] = X.iloc[1, 2] = None
    model = fit(X, rng.standard_normal(N))
    assert model.cell_report(X)[["row", "column"]].to_numpy().tolist() == [
        ["twin", at] for at in (8, 9, 7)
    ]
    assert (copy := model.mend(X)).index.equals(X.index)
    assert copy.dtypes[1:].equals(X.dtypes[1:])
    assert copy.iloc[3:, 1:].equals(X.iloc[3:, 1:])
    assert not copy.isna().any(axis=None)
    lines = [len(each.get_segments()) for each in plot.cell_map(model, X).collections]
    assert lines == [3, 0]


QUANTITIES = {
    "a decimal comma": lambda v: f"{v:.2f}".replace(".", ","),
    "percent": lambda v: f"{v}%",
    "spaced thousands": lambda v: f"{v:,.2f}".replace(",", " "),
    "commas between thousands": lambda v: f"${v:,.2f}",
    "points between thousands": lambda v: f"{v:,.2f} €".translate(str.maketrans(",.", ".,")),
    "either mark": lambda v: f"{v:.2f}".replace(".", ",."[int(v) % 2]),
    "an exponent": lambda v: f" {v:.8E}",
    "a decimal": lambda v: decimal.Decimal(f"{v:.2f}"),
    "a duration": datetime.timedelta,
    "hours as text": lambda v: f"{v * 24:.0f}:00",
    "a time": lambda v: START + datetime.timedelta(v),
    "a time as text": lambda v: (START + datetime.timedelta(v)).isoformat(),
    "day first": lambda v: f"{START + datetime.timedelta(v):%d/%m/%Y %H:%M}",
    "month first": lambda v: f"{START + datetime.timedelta(v):%m/%d/%Y %H:%M}",
    "half days": lambda v: f"{START + datetime.timedelta(v):%m/%d/%Y %I:%M %p}",
    "a month's name first": lambda v: f"{START + datetime.timedelta(v):%B %d, %Y %H:%M}",
    "a month's name second": lambda v: f"{START + datetime.timedelta(v):%d-%b-%Y %H:%M}",
    "in UTC": lambda v: f"{START + datetime.timedelta(v)} UTC",
    "a duration as Python prints it": lambda v: str(datetime.timedelta(v)),
    "a duration as pandas prints it": lambda v: str(pd.Timedelta(days=v)),
}


@LIBRARIES
@pytest.mark.parametrize("kind", QUANTITIES)
def test_a_quantity_is_read_however_it_is_written(rng, frame, kind):
    values = rng.integers(1, 12_000, N) / 4
    X = frame({"x": [None, *map(QUANTITIES[kind], values[1:].tolist())]})
    model = fit(X, values, epsilon=0)
    assert np.allclose(model.predict(X)[1:], values[1:], atol=1e-3)
    assert model.coef_ == pytest.approx([1])
    assert model.predict(X[5:6]) == pytest.approx(values[5], abs=1e-3)


def test_the_unit_of_a_time_does_not_matter(rng):
    days = rng.integers(0, 900, N)
    X = pl.DataFrame({"day": [START.date() + datetime.timedelta(int(each)) for each in days]})
    model = fit(X, days)
    in_pandas = pd.DataFrame({"day": X["day"].cast(pl.Datetime("ms")).to_numpy()})
    for other in (X.cast(pl.Datetime("ns")), in_pandas, X.cast(str)):
        assert np.allclose(model.predict(other), days, atol=1e-4)
    with pytest.raises(ValueError, match="'day' holds numbers, but the fit saw times"):
        model.predict(X.cast(pl.Int64))


def test_periods_are_times(rng):
    X = pd.DataFrame({"day": pd.period_range(START, periods=N, freq="D")})
    assert fit(X, np.arange(N)).coef_ == pytest.approx([1])


def test_a_time_zone_is_not_guessed_and_a_bad_date_is_shown_as_one(rng):
    X = pd.DataFrame({"day": pd.date_range(START, periods=N, freq="h", tz="Asia/Tokyo")})
    X.iloc[:3] = pd.Timestamp("1900-01-01", tz="UTC")
    with pytest.warns(MendedCellsWarning, match=r"3 bad \(1900-01-01\)"):
        model = fit(X, y := rng.standard_normal(N))
    assert abs(model.cell_report(X)["mended"][0] - model.mend(X)["day"][0]).total_seconds() < 1
    naive = X.assign(day=X["day"].dt.tz_localize(None))
    with pytest.raises(ValueError, match="has no time zone, but the fit saw one"):
        model.predict(naive)
    with pytest.raises(ValueError, match="has a time zone, but the fit saw none"):
        fit(naive, y).predict(X)


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ([False, True], ["False", "True"]),
        (["00", "01"], [0, 1]),
        (pd.Categorical([1, 2]), ["1.0", "2.0"]),
        (pd.Categorical([False, True]), [0, 1]),
    ],
)
def test_a_level_is_known_in_another_type(then, now):
    model = fit(pd.DataFrame({"x": then}).iloc[[0, 1] * 20], [3, 7] * 20)
    assert np.allclose(model.predict(pd.DataFrame({"x": now})), [3, 7])


@pytest.mark.parametrize("formula", [None, "size + town"])
def test_predict_warns_of_a_column_of_which_nothing_is_left(rng, formula):
    X = pd.DataFrame({"size": rng.normal(50, 5, N), "town": rng.choice([*"ab"], N)})
    model = fit(X, X["size"] + rng.standard_normal(N), formula=formula)
    with pytest.warns(MendedCellsWarning, match=r"size: filled in 400 bad .* none is left$"):
        model.predict(X.assign(size=1000 * X["size"]))
    with pytest.warns(MendedCellsWarning, match=r"town: filled in 400 unknown \('[ab]ville'\)"):
        model.predict(X.assign(town=X["town"] + "ville"))
    with warnings.catch_warnings(action="error"):
        model.predict(X.assign(size=np.nan, town="new"))


def test_a_formula_may_spell_a_level_its_own_way(rng):
    X = pd.DataFrame({"town": rng.choice(["U", "U", "u", "v"], N)})
    model = fit(X, 3.0 * (X["town"] != "v"), formula="I(town == 'u')")
    assert model.coef_ == pytest.approx([3])


def test_a_blank_level_is_no_code_and_no_row_of_a_rare_level(rng):
    X = pd.DataFrame({"x": rng.standard_normal(N), "town": rng.choice([*"abc"], N)})
    X.loc[:39, "town"], X.loc[40:43, "town"] = None, "rare"
    y = X["x"] + rng.standard_normal(N) + 40 * (X["town"] == "rare")
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(X, y)
    extreme, _ = (each.message for each in caught)
    assert (extreme.columns, extreme.share) == (("town[rare]",), pytest.approx(4 / N, rel=0.1))


def test_a_blank_target_changes_no_other(rng):
    X, labels = rng.standard_normal((N, 2)), rng.integers(0, 2, N).tolist()
    for y, classes in (
        ([np.nan, *(["none", "some"][label] for label in labels[1:])], "['none', 'some']"),
        (pd.Series([None, *labels[1:]], dtype="Int64"), "[0, 1]"),
        (pl.Series([None, *labels[1:]]), "[0, 1]"),
    ):
        assert str(RobustClassifier(cells="mend").fit(X, y).classes_.tolist()) == classes
    assert np.allclose(fit(X, ["n/a", *map(str, X[1:, 0])]).coef_, [1, 0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,200", "3,450", "950"], "'1,200' may be 1200 or 1.2"),
        (["1.200", "3.450", "950"], "'1.200' may be 1.2 or 1200"),
        (["1.205", "3.455", "950"], "'1.205' may be 1.205 or 1205"),
        (["1,200", "3,4", "5.6"], "'1,200' may be 1200 or 1.2"),
        (
            ["01/02/2020", "03/04/2020", "05/05/2021"],
            "'01/02/2020' may be day first or month first",
        ),
    ],
)
def test_ambiguous_text_is_refused(values, message):
    with pytest.raises(ValueError, match=f"Column 'x' is ambiguous: {message}"):
        fit(pd.DataFrame({"x": values * 9}), np.arange(27))


@pytest.mark.parametrize(
    ("values", "names"),
    [
        ([0, 1, 2, "3+"], ["x[1]", "x[2]", "x[3+]"]),
        (["0", "1", "2", "3+"], ["x[1]", "x[2]", "x[3+]"]),
        (["0", "1", "2", "n/a"], ["x"]),
        (["01067", "20095", "80331", "01067"], ["x[20095]", "x[80331]"]),
        (["yes", None, "yes", None], ["x[yes]"]),
        ([True, False, None, True], ["x"]),
    ],
)
def test_a_few_values_are_levels_or_numbers(rng, values, names):
    assert fit(pd.DataFrame({"x": values * 50}), rng.standard_normal(200)).coef_names_ == names


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_an_unseen_level_is_a_blank_that_its_row_predicts(rng, fit_intercept):
    place = rng.integers(0, 3, N)
    X = pd.DataFrame(
        {"town": np.array([*"abc"])[place], "north": (place == 2) + 0.05 * rng.standard_normal(N)}
    )
    model = fit(X, 5.0 * place + 0.1 * rng.standard_normal(N), fit_intercept=fit_intercept)
    new = pd.DataFrame({"town": ["z", None, " B", "z"], "north": [1, 1, 0, 0]})
    assert np.allclose(model.predict(new), [10, 10, 5, 2.5], atol=0.5)
    assert model.cell_report(new)["reason"][0] == "a level that the fit lacks"
    assert model.mend(new)["town"][:3].tolist() == ["c", "c", "b"]


def test_labels_are_one_whatever_their_spelling_and_may_be_blank(rng):
    X = rng.standard_normal((N, 2))
    tidy = np.where(X[:, 0] + rng.logistic(size=N) > 0, "yes", "no")
    y = pd.Series([None, "", *(f" {label.upper()}" for label in tidy[2:50]), *tidy[50:]])
    model, expected = (
        RobustClassifier(cells="mend").fit(X, y),
        RobustClassifier().fit(X[2:], tidy[2:]),
    )
    assert model.classes_.tolist() == ["no", "yes"]
    assert np.allclose(model.coef_, expected.coef_, atol=1e-4)
    assert model.score(X, y) == expected.score(X[2:], tidy[2:])


def test_a_formula_sees_mended_columns(rng, exported):
    X, y = pd.DataFrame(exported[0]), exported[1]
    weight = rng.normal(70, 9, N)
    X["weight"], y = np.where(rng.random(N) < 0.1, -999, weight), y + (weight - 70) ** 2 / 50
    model = fit(X, y, formula="seen + np.log(weight) + bs(weight, df=4) + dose * town")
    is_whole = (X["weight"] > 0) & (X.index > 3)
    assert np.std((model.predict(X) - y)[is_whole]) < 0.12
    assert abs(np.mean((model.predict(X) - y)[~is_whole])) < 0.7
    assert model.inlier_mask_.mean() > 0.98
    assert len(model.cell_report(X)) == (X["weight"] < 0).sum() + 3
    assert model.mend(X)["weight"].min() > 30
    assert np.isfinite(model.summary(X, y, ranges=False).std_error).all()
    assert np.array_equal(model.predict(X.drop(columns="id")), model.predict(X))
    with pytest.raises(ValueError, match="names the column 'id', which is left out"):
        fit(X, y, formula="id + dose")


def test_each_fold_of_an_exported_frame_has_a_score(exported):
    model, X = RobustRegressor(method=Screening(cells="mend")), pd.DataFrame(exported[0])
    assert cross_val_score(model, X, exported[1], scoring=TrimmedScorer()).min() > -0.02


def test_masked_cells_are_blanks(rng):
    X = np.ma.masked_greater(rng.standard_normal((N, 3)), 2)
    y = np.ma.masked_less(rng.standard_normal(N), -2)
    assert np.array_equal(fit(X, y).coef_, fit(X.filled(np.nan), y.filled(np.nan)).coef_)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda X, y: fit(da.from_array(X), y), "does not work on a Dask array"),
        (lambda X, y: fit(scipy.sparse.eye(N, 3000), y), "over 2000 columns; got 3000"),
        (lambda X, y: fit(X, y, method="sever"), 'only with method="screening"'),
        (lambda X, y: fit(X, y * np.nan), "y contains only NaN"),
        (lambda X, y: fit(pd.DataFrame({"a": [None] * N}), y), "nothing to fit"),
        (lambda X, y: RobustRegressor().fit(X, y).mend(X), 'fitted with cells="mend"'),
    ],
)
def test_what_does_not_work_says_so(rng, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(rng.standard_normal((N, 2)), rng.standard_normal(N))


@LIBRARIES
@pytest.mark.parametrize("formula", [None, "."])
def test_the_default_refuses_with_every_column_and_the_switch(frame, exported, formula):
    with pytest.raises(ValueError, match='cells="mend"') as caught:
        RobustRegressor(formula=formula).fit(frame(exported[0]), exported[1])
    assert [name for name in exported[0] if f"'{name}'" not in str(caught.value)] == ["dose"]


def test_the_default_names_each_column_of_numbers_with_a_blank(rng):
    X = rng.standard_normal((N, 3))
    X[5, 0], X[2, 2] = np.nan, np.inf
    with pytest.raises(ValueError, match=r'Columns 0, 2 have such cells.*cells="mend"'):
        RobustRegressor().fit(X, X[:, 1])
    with pytest.raises(ValueError, match=r"(?s)row 5, column 'a'.*row 2, column 'c'.*mend"):
        RobustRegressor().fit(pd.DataFrame(X, columns=[*"abc"]), X[:, 1])


@pytest.mark.parametrize("formula", [None, "x"])
@pytest.mark.parametrize(
    ("values", "fault"),
    [
        (["3,7", "4,1", "5,0"], "numbers as text, such as '3,7'"),
        (["45%", "50%", "5%"], "numbers as text, such as '45%'"),
        (["north", "North ", "south"], "'north' and 'North ', which are read as two"),
    ],
)
def test_the_default_warns_of_text_that_it_may_misread(rng, values, fault, formula):
    with pytest.warns(UntidyColumnWarning, match=f"Column 'x' .*{fault}"):
        RobustRegressor(formula=formula).fit(pd.DataFrame({"x": values * 50}), rng.random(150))


def test_the_default_warns_of_polars_times_and_refuses_another_unit(rng):
    X = pl.DataFrame(
        {"n": rng.random(N), "t": [START + datetime.timedelta(row) for row in range(N)]}
    )
    with pytest.warns(UntidyColumnWarning, match="Column 't' holds times"):
        model = RobustRegressor().fit(X, rng.random(N))
    with pytest.raises(ValueError, match=r"Column 't' has the type .*'ms'.* in another unit"):
        model.predict(X.cast({"t": pl.Datetime("ms")}))


@pytest.mark.parametrize("formula", [None, "town"])
def test_a_declared_level_without_rows_predicts_under_a_penalty(rng, formula):
    X = pd.DataFrame({"town": pd.Categorical(rng.choice([*"ac"], N), [*"abc"])})
    y, new = (X["town"] == "c") + rng.standard_normal(N), X[:1].assign(town="b")
    model = RobustRegressor(0, alpha=1e-9, formula=formula).fit(X, y)
    assert model.predict(new) == pytest.approx(LinearRegression().fit(X == "c", y).intercept_)
    with pytest.raises(ValueError, match="'b' at row 0, which the fit has not seen"):
        RobustRegressor(formula=formula).fit(X, y).predict(new)
