"""What the estimators assume of scikit-learn, pandas, Polars and Dask, at any allowed version."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from samples import regression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate

from rsco_plugins import robust_mean
from rsco_plugins.adversaries import stress_test
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, RobustRegressorCV, TrimmedScorer

pytestmark = pytest.mark.filterwarnings("ignore:The table was mended")
X, Y = regression(150, 2)
FRAME, KINDS = pd.DataFrame(X, columns=["a", "b"]), np.arange(150) % 3


def with_a_blank(frame, column):
    frame = frame.copy()
    frame.loc[0, column] = None
    return frame


def test_a_blank_among_intervals_changes_no_other_level():
    whole = FRAME.assign(c=pd.cut(KINDS, [-1, 0, 1, 2]))
    model, holed = RobustRegressor(cells="mend").fit(whole, Y + KINDS), with_a_blank(whole, "c")
    assert np.allclose(model.predict(holed)[1:], model.predict(whole)[1:])
    assert model.fit(holed, Y + KINDS).cell_report(whole).empty
    mended = model.mend(holed)["c"]
    assert mended[1:].equals(whole["c"][1:])
    assert mended.notna().all()


@pytest.mark.parametrize("kind", ["int64", "bool", "dictionary"])
def test_a_null_of_an_arrow_type_is_mended(kind):
    arrow = pytest.importorskip("pyarrow")
    values = {"int64": KINDS, "bool": KINDS > 0, "dictionary": KINDS.astype(str)}[kind]
    column = arrow.array([None, *values[1:].tolist()])
    column = column.dictionary_encode() if kind == "dictionary" else column
    frame = FRAME.assign(c=pd.arrays.ArrowExtensionArray(column))
    model = RobustRegressor(cells="mend").fit(frame, Y)
    assert model.cell_report(frame)["row"].tolist() == [0]
    assert model.mend(frame)["c"].notna().all()


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "boolean"])
def test_nullable_labels_and_values(dtype):
    labels = pd.Series(1 * (Y + X[:, 0] ** 3 > 0)).astype(dtype)
    model = RobustClassifier(0, alpha=0.1)
    assert np.allclose(model.fit(X, labels).coef_.copy(), model.fit(X, labels.astype(int)).coef_)
    labels[0] = pd.NA
    assert robust_mean(labels, 0.1, non_finite="drop") == pytest.approx(labels.mean())
    with pytest.raises(ValueError, match="NaN at row 0"):
        RobustRegressor().fit(X, Y, sample_weight=labels)


def test_the_stress_test_takes_decimals_for_numbers():
    frame = pl.DataFrame({"a": X[:, 0], "b": X[:, 1]}).cast(pl.Decimal(9, 3))
    assert stress_test(RobustRegressor(0), frame, Y, trials=3).clean_score == pytest.approx(
        1, abs=0.1
    )


def test_a_zoned_time_is_named():
    frame = FRAME.assign(when=pd.date_range("2020-01-01", periods=150, tz="UTC"))
    with pytest.raises(ValueError, match="'when' holds times"):
        RobustRegressor().fit(frame, Y)


@pytest.mark.parametrize("library", ["polars", "dask"])
def test_a_lazy_frame_keeps_its_names(library):
    frame = with_a_blank(FRAME, "a")
    if library == "dask":
        pytest.importorskip("pyarrow")
        lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    else:
        lazy = pl.LazyFrame({name: frame[name].to_numpy() for name in frame})
    model = RobustRegressor(cells="mend").fit(lazy, Y)
    assert model.coef_names_ == ["a", "b"]
    assert np.allclose(model.predict(lazy), model.predict(frame))
    assert len(model.report(lazy, Y, rows="all")) == len(frame)
    assert robust_mean(lazy, 0.1, non_finite="drop", as_series=True).index.tolist() == ["a", "b"]


def test_a_search_with_several_scorers_and_weights():
    scoring = {"trimmed": TrimmedScorer(), "r2": "r2"}
    search = GridSearchCV(RobustRegressor(), {"alpha": [0, 9]}, scoring=scoring, refit="trimmed")
    assert search.fit(X, Y, sample_weight=1 + KINDS).best_params_ == {"alpha": 0}


def test_routing_reaches_the_splitter_of_a_tuned_model():
    model, groups = RobustRegressorCV(cv=GroupKFold(2)), {"groups": np.arange(150) % 15}
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(model, X, Y, cv=GroupKFold(2), params=groups, error_score="raise")
    assert found["test_score"].min() > 0.5
