"""The report of distrusted rows, and their labels in the summary and the plots."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy
from matplotlib import pyplot
from samples import RESTS_ON_DROPS, classification, regression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rsco_plugins import plot
from rsco_plugins.projectors import Ball
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer

pytestmark = pytest.mark.filterwarnings(RESTS_ON_DROPS)


def trial():
    X, y = regression(400, 2, noise=0.1)
    X = pd.DataFrame(X, [f"<{row}>$" for row in range(400)], ["age", "dose"])
    X["male"], y = np.arange(400) % 2.0, pd.Series(y, X.index, name="gain")
    X.iloc[1, 1], X.iloc[2, 2], y.iloc[2], y.iloc[3] = -999, 0.5, 9, -50
    return X, y


def test_each_row_has_its_label_and_its_own_reason():
    X, y = trial()
    offset = 1e4 * (np.arange(400) == 4) + np.linspace(0, 0.01, 400)
    model = pickle.loads(pickle.dumps(RobustRegressor().fit(X, y, offset=offset)))
    report = model.report(X, y, offset=offset)
    assert [*report] == ["trust", "observed", "expected", "reason"]
    assert sorted(report.index) == sorted(X.index[~model.inlier_mask_]) == sorted(X.index[1:5])
    assert np.array_equal(report["observed"], y[report.index])
    expected = pd.Series(model.predict(X, offset=offset), X.index)
    assert np.allclose(report["expected"], expected[report.index])
    cell, stray, target, shifted = report["reason"][X.index[1:5]]
    assert cell == "dose is -999, far below the others"
    assert stray == "male is 0.5, where most rows have 0 or 1"
    assert shifted == "the offset is 1e+04, far from the others"
    assert target.startswith("gain is -50, ")
    size = float(target.partition(", ")[2].partition(" noise levels below")[0])
    assert size == pytest.approx((expected.iloc[3] + 50) / 0.1, rel=0.1)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array, dask.array.from_array])
def test_an_array_has_positions_and_a_row_without_weight_is_not_distrusted(store):
    X, y = (np.asarray(each) for each in trial())
    model = RobustRegressor().fit(store(X), y, sample_weight=1.0 * (np.arange(400) != 3))
    report = model.report(store(X), y)
    assert sorted(report.index) == [1, 2]
    assert report["reason"][1] == "x1 is -999, far below the others"


def test_a_wrong_label_a_group_and_a_cell_are_told_apart(rng):
    X, y = classification(3000, 2, sharpness=12)
    y[:150], X[150:200, 1], y[150:200] = 1 - y[:150], -999, np.arange(50) % 2
    X[200:300], y[200:300] = X[np.argmax(X[300:, 0] * y[300:]) + 300] + 0.01 * X[200:300], 0
    words = np.array(["no", "yes"])[y]
    model = RobustClassifier(0.15).fit(X, words)
    report = model.report(X, words)
    assert report["trust"].is_monotonic_increasing
    assert np.array_equal(report["expected"], model.predict(X)[report.index])
    reasons = report["reason"].reindex(range(300), fill_value="")
    assert reasons[:150].str.endswith("the label is probably wrong").mean() > 0.7
    assert set(reasons[150:200]) == {"x1 is -999, far below the others"}
    assert reasons[200:].str.fullmatch("y is 'no', but rows like it are 'yes'.* group .*").all()


def test_no_row_other_rows_and_another_method():
    X, y = trial()
    assert RobustRegressor(0).fit(X, y).report(X, y).shape == (0, 4)
    model = RobustRegressor(method="sever").fit(X, y)
    assert "gain is -50" in model.report(X, y)["reason"]["<3>$"]
    with pytest.raises(ValueError, match="report needs the rows that the model was fitted on"):
        model.report(X[::-1], y[::-1])
    with pytest.raises(ValueError, match="X differs"):
        model.report(X.assign(age=100 * X["age"]), y)


def test_the_summary_and_the_plot_use_the_same_labels_as_text():
    X, y = trial()
    model = RobustRegressor().fit(X, y)
    summary = model.summary(X, y, ranges=False)
    assert set(summary.dropped_labels) == set(model.report(X, y).index)
    assert "<3>$" in str(summary)
    assert "<th>&lt;3&gt;$</th>" in summary._repr_html_()
    assert "mathjax_ignore" in summary._repr_html_()

    X.iloc[1, 1] = 0
    given = {"robustregressor__offset": np.linspace(0, 0.01, 400)}
    pipeline = make_pipeline(StandardScaler(), RobustRegressor()).fit(X, y, **given)
    text = plot.diagnostics(pipeline, X, y, **given).texts[0]
    assert (text.get_text(), text.get_parse_math()) == (" <3>$", False)
    assert plot.epsilon_path(pipeline, X, y, [0.1], **given).lines
    with pytest.raises(ValueError, match="The step of model__offset must be one of"):
        plot.diagnostics(pipeline, X, y, model__offset=0)
    pyplot.close("all")


@pytest.mark.parametrize("kind", [RobustRegressor, RobustClassifier])
@pytest.mark.parametrize("store", [np.asarray, dask.array.from_array])
def test_set_params_after_fit_changes_nothing_that_the_fit_tells(kind, store):
    X, y = (np.asarray(each) for each in trial())
    X, y = store(X), y if kind is RobustRegressor else y + np.sin(np.arange(400)) > 0

    def told(model):
        law = model.predict_interval(X) if kind is RobustRegressor else model.confusion_
        tables = model.summary(X, y), model.report(X, y).to_string(), law
        return [*map(str, tables), TrimmedScorer()(model, X, y)]

    changes = {"epsilon": 0, "alpha": 5, "l1_ratio": 1, "fit_intercept": False, "method": "sever"}
    changes |= {"projector": Ball(0.01), "formula": "age"}
    changes |= {"loss": "huber"} if kind is RobustRegressor else {"class_weight": {0: 9}}
    changed, expected = kind().fit(X, y).set_params(**changes), told(kind().fit(X, y))
    assert told(changed) == told(pickle.loads(pickle.dumps(changed))) == expected


def test_all_rows_are_ranked_by_the_residuals_of_the_summary():
    X, y = trial()
    model = RobustRegressor().fit(X, y)
    report, sizes = model.report(X, y, rows="all"), np.abs(model.summary(X, y).residuals)
    assert report.index.tolist() == X.index[np.lexsort([-sizes, model.weights_])].tolist()
    trusted = report.query("trust == 1")["reason"]
    stated = trusted.str.extract(r", (\S+) noise levels")[0].astype(float)
    assert np.allclose(stated, sizes[X.index.get_indexer(trusted.index)], rtol=6e-3)
    with pytest.raises(ValueError, match='rows must be "distrusted" or "all"; got 5'):
        model.report(X, y, rows=5)


def test_a_row_with_partial_trust_is_listed():
    X, y = classification(2000, sharpness=6)
    y[::15] ^= 1
    model = RobustClassifier().fit(X, y)
    report = model.report(X, y)
    assert sorted(report.index) == [*np.flatnonzero(model.weights_ < 1)]
    partial = report.query("trust > 0.5")["reason"]
    assert len(partial) > 10
    assert partial.str.endswith("the label may be wrong").all()
    assert len(model.report(X, y, rows="all")) == 2000
