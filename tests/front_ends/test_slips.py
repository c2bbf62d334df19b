"""Slips that spoil too many rows to be dropped must not pass in silence."""

import numpy as np
import pandas as pd
import pytest
from samples import CURVED
from scipy.sparse import csr_array

from rsco_core import DataWarning
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor


def ages(n=400):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": rng.standard_normal(n), "age": rng.uniform(20, 70, n)})
    return X, X["z"] + (X["age"] - 45) / 10 + rng.standard_normal(n)


@pytest.mark.parametrize("code", [-999, 999])
@pytest.mark.parametrize(("rows", "epsilon"), [(76, 0.1), (100, 0.45), (240, 0.1)])
def test_a_common_code_is_dropped_or_named(code, rows, epsilon, recwarn):
    X, y = ages()
    X.iloc[:rows, 1] = code
    model = RobustRegressor(epsilon).fit(X, y)
    is_named = any(
        str(each.message).startswith(f"The value {code} fills")
        and "column age" in str(each.message)
        for each in recwarn
    )
    assert is_named != (model.coef_[1] == pytest.approx(0.1, abs=0.02))


@pytest.mark.filterwarnings(CURVED)
def test_a_common_code_is_named_among_labels_and_in_a_sparse_table():
    X, y = ages()
    X.iloc[:120, 1] = -999
    with pytest.warns(DataWarning, match="The value -999 fills .* column x1"):
        RobustClassifier().fit(csr_array(X.to_numpy()), y > 0)


@pytest.mark.parametrize(
    "column",
    [
        lambda age: age.clip(upper=60),
        lambda age: (age + 1950) * (age.index % 2),
        lambda age: 100.0 * (age.index % 2) + 1,
    ],
    ids=["censored", "an interaction", "an indicator"],
)
def test_a_real_pile_gives_no_warning(column, recwarn):
    X, y = ages()
    RobustRegressor().fit(X.assign(other=column(X["age"])), y)
    assert not recwarn


@pytest.mark.parametrize("kind", [RobustRegressor, RobustClassifier])
def test_targets_in_another_order_warn(kind):
    X, y = ages()
    X, y = X.sort_values("age"), y if kind is RobustRegressor else y > 0
    with pytest.warns(DataWarning, match="same index in different orders"):
        by_position = kind(0).fit(X, y)
    assert np.allclose(by_position.coef_, kind(0).fit(X, y.tolist()).coef_)
    assert kind(0).fit(X, y.loc[X.index]).score(X, y.loc[X.index]) > 0.7


@pytest.mark.parametrize(
    "written",
    [lambda days: days.date, lambda days: days.astype(str), lambda days: days.strftime("%d/%m/%Y")],
)
def test_dates_are_levels_only_in_a_categorical(written):
    X, y = ages()
    X["day"] = written(pd.date_range("2024-01-01", periods=4).repeat(100))
    with pytest.raises(ValueError, match="'day' holds times"):
        RobustRegressor().fit(X, y)
    assert len(RobustRegressor().fit(X.astype({"day": "category"}), y).coef_) == 5
