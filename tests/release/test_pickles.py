"""What each release pickled must open in all later ones. Never rewrite a stored file.

For a new release, store its pickles with `PYTHONPATH=tests python tests/release/test_pickles.py`.
"""

import io
import pickle
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import RESTS_ON_DROPS, regression, smooth
from sklearn.base import clone

from rsco_plugins import LeastSquares
from rsco_plugins.challengers import Trimming
from rsco_plugins.estimators import Bucketed
from rsco_plugins.losses import Huber
from rsco_plugins.methods import Screening
from rsco_plugins.projectors import Box
from rsco_plugins.sklearn import (
    RobustClassifier,
    RobustClassifierCV,
    RobustRegressor,
    RobustRegressorCV,
    TrimmedScorer,
)

FOLDER = Path(__file__).parent / "pickles"
COLUMNS = list("abcd")

pytestmark = pytest.mark.filterwarnings(RESTS_ON_DROPS, "ignore:The table was mended")


def stored():
    X, y = regression(60)
    y[:5] += 50
    words = np.array(["low", "middle", "high"])[np.digitize(y, [-1, 1])]
    fits = [
        (RobustRegressor(), y),
        (RobustRegressor(loss="poisson", estimator=Bucketed(), projector=Box(lower=0)), y.clip(0)),
        (RobustRegressor(loss="negative-binomial", alpha=0.01, l1_ratio=0.5), y.clip(0).round()),
        (RobustRegressor(loss=Huber(), method=Screening(challengers=[Trimming()])), y),
        (RobustClassifier(alpha=0.1), words),
        (RobustClassifier(loss="hinge", alpha=0.1), y > 0),
    ]
    frame = pd.DataFrame(X, columns=COLUMNS)
    models = [(model.fit(frame, y), y, model.predict(frame)) for model, y in fits]
    result = smooth().method("projected-gradient", restarts=False).build().solve(LeastSquares(X, y))
    return {
        **{"X": X, "models": models, "result": result, "w": result.w},
        **{"scorer": TrimmedScorer(0.2), "of_frames": stored_of_frames(X, y)},
        "of_dirty_frames": stored_of_dirty_frames(),
    }


def with_levels(X):
    return pd.DataFrame(X, columns=COLUMNS).assign(d=np.where(X[:, 3] > 0, "up", "down"))


def answers(model, frame, y):
    """What a fit of 0.3.0 or later tells, as plain values."""
    is_classifier = isinstance(model, RobustClassifier)
    numbers = {
        "contamination": model.contamination_,
        "law": model.confusion_ if is_classifier else model.predict_interval(frame),
        "predictions": model.predict_proba(frame) if is_classifier else model.predict(frame),
    }
    dropped = model.report(frame, y).query("trust < 0.5").index
    return numbers, [model.coef_names_, str(model.guarantee_), [*dropped]]


def stored_of_frames(X, y):
    frame, labels = with_levels(X), y > 0
    fits = [
        (RobustRegressor(), y),
        (RobustRegressor(formula="bs(a, df=4) + poly(b, 2) + scale(c) + C(d, contr.sum)"), y),
        (RobustRegressor(loss="binomial", alpha=0.01), np.arange(60) % 4 / 3),
        (RobustClassifier(alpha=0.1, class_weight="balanced"), labels),
    ]
    fits = [(model.fit(frame, y), y) for model, y in fits]
    summary = fits[0][0].summary(frame, y)
    return [(model, y, *answers(model, frame, y)) for model, y in fits], summary, summary.covariance


def with_faults(X):
    frame = with_levels(X).assign(day=pd.date_range("2020-01-01", periods=len(X)))
    frame.loc[::9, "a"], frame.loc[3:5, "b"], frame.loc[7, "d"] = np.nan, -999, None
    return frame


def later_answers(model, frame, y):
    """What a fit of 0.4.0 or later tells besides."""
    one, own = (model.estimators_[0], y[:, 0]) if y.ndim > 1 else (model, y)
    numbers = {
        "predictions": getattr(model, "predict_proba", model.predict)(frame),
        "interval": model.contamination_interval_,
        "sources": model.group_weights_,
        "alpha": getattr(model, "alpha_", 0),
        "mended": one.mend(frame)[["a", "b"]].to_numpy(),
    }
    tables = one.cell_report(frame)["row"], one.group_report(frame, own).query("trust < 0.5").index
    dropped = model.report(frame, y).query("trust < 0.5").index
    return numbers, [sorted(each) for each in (*tables, dropped, model.groups_.tolist())]


def stored_of_dirty_frames():
    X, y = regression(160)
    frame, site = with_faults(X), np.array([f"site {row % 10}" for row in range(160)])
    y[site == "site 3"] += 5
    fits = [
        (RobustRegressor(0.15, cells="mend"), y),
        (RobustRegressor(0.15, cells="mend", formula="a + b + poly(c, 2) + d"), y),
        (RobustRegressor(0.15, cells="mend"), np.c_[y, y + np.sin(np.arange(160)) / 10]),
        (RobustRegressorCV(0.15, cells="mend", standardize=True), y),
        (RobustClassifierCV(0.15, cells="mend", standardize=True), y > 0),
    ]
    fits = [(model.fit(frame, y, groups=site), y) for model, y in fits]
    proven = RobustRegressor(method="projected-gradient").fit(X, y)
    return X, [(model, y, *later_answers(model, frame, y)) for model, y in fits], proven


def check_of_dirty_frames(X, fits, proven):
    for model, y, numbers, words in fits:
        found, said = later_answers(model, with_faults(X), y)
        assert said == words
        for name, values in numbers.items():
            assert np.allclose(found[name], values), name
    assert fits[0][3][1] == ["site 3"]
    assert proven.guarantee_.theorem == "Theorem 11"


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or (module.startswith("rsco_") and "._" not in module)
        assert module.startswith("numpy") or not name.startswith("_")
        return super().find_class(module, name)


def check(data):
    contents = PublicOnly(io.BytesIO(data)).load()
    frame, result = pd.DataFrame(contents["X"], columns=COLUMNS), contents["result"]
    for model, y, predictions in contents["models"]:
        if predictions.dtype.kind == "f":
            assert np.allclose(model.predict(frame), predictions)
        else:
            assert np.array_equal(model.predict(frame), predictions)
        assert model.feature_names_in_.tolist() == COLUMNS
        assert np.array_equal(model.inlier_mask_, model.weights_ >= 0.5)
        assert set(model.get_params(deep=False)) == set(type(model)().get_params())
        assert repr(model) == repr(clone(model))
        assert model.summary(frame, y, ranges=False).names == (*COLUMNS, "intercept")
        assert np.isfinite(contents["scorer"](clone(model).fit(frame, y), frame, y))
    assert contents["scorer"].get_metadata_routing().score.requests["offset"]
    assert np.array_equal(result.w, contents["w"])
    assert np.allclose(np.mean([step.w for step in result.history], axis=0), result.w)
    assert (result.guarantee.theorem, result.constants["epsilon"]) == ("Theorem 11", 0.1)
    assert result.converged
    assert result.weights.shape == (60,)
    if "of_frames" in contents:
        check_of_frames(with_levels(contents["X"]), *contents["of_frames"])
    if "of_dirty_frames" in contents:
        check_of_dirty_frames(*contents["of_dirty_frames"])


def check_of_frames(frame, fits, summary, covariance):
    for model, y, numbers, words in fits:
        found, said = answers(model, frame, y)
        assert said == words
        assert clone(model).fit(frame, y).coef_names_ == model.coef_names_
        for name, values in numbers.items():
            assert np.allclose(found[name], values), name
    assert np.array_equal(summary.covariance, covariance)
    assert summary.to_frame().index.tolist() == ["a", "b", "c", "d[up]", "intercept"]


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_a_stored_release_opens(release):
    check((FOLDER / f"{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
@pytest.mark.parametrize("name", ["contamination_", "guarantee_"])
def test_what_a_release_did_not_store_asks_for_a_new_fit(release, name):
    contents = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())
    model, y, _ = contents["models"][0]
    with pytest.raises(AttributeError, match=f"earlier release, which had no {name}. Fit it again"):
        getattr(model, name)
    assert getattr(model.fit(contents["X"], y), name)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_stored_classifier_has_no_class_weights_and_asks_for_a_fit_for_its_confusion(release):
    contents = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())
    model, y, _ = next(m for m in contents["models"] if isinstance(m[0], RobustClassifier))
    assert model.get_params()["class_weight"] is None
    with pytest.raises(AttributeError, match="earlier release, which had no confusion_"):
        _ = model.confusion_
    assert np.allclose(model.fit(contents["X"], y).confusion_.sum(axis=1), 1)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_stored_model_reads_a_categorical_as_numbers_and_has_no_law(release):
    contents = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())
    (model, y, predictions), frame = (
        contents["models"][0],
        pd.DataFrame(contents["X"], columns=COLUMNS),
    )
    assert np.allclose(model.predict(frame.astype({"a": "category"})), predictions)
    assert (model.coef_names_, contents["result"].findings) == (COLUMNS, {})
    for needs_a_law in (lambda: model.report(frame, y), lambda: model.predict_interval(frame)):
        with pytest.raises(ValueError, match=r"earlier release.*Fit it again"):
            needs_a_law()


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_stored_screening_gets_the_default_stages(release):
    model, _, _ = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())["models"][3]
    assert model.method == Screening(challengers=[Trimming()])


def test_todays_pickles_name_only_public_classes():
    check(pickle.dumps(stored()))


@pytest.mark.parametrize("formula", [None, "bs(a, df=4) + poly(b, 2) + scale(c) + C(d, contr.sum)"])
def test_levels_and_formulas_are_stored_as_plain_values(formula):
    X, y = regression(60)
    frame = pd.DataFrame(X, columns=COLUMNS).assign(d=pd.cut(X[:, 3], 3))
    model = RobustRegressor(formula=formula).fit(frame, y)
    opened = PublicOnly(io.BytesIO(pickle.dumps(model))).load()
    assert np.allclose(opened.predict_interval(frame[:2]), model.predict_interval(frame[:2]))


if __name__ == "__main__":
    with open(FOLDER / f"{metadata.version('rsco')}.pickle", "xb") as file:
        pickle.dump(stored(), file, protocol=4)
