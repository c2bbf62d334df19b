import numpy as np
import pytest
from samples import regression
from sklearn.base import clone, is_classifier

from rsco_plugins.sklearn import (
    RobustClassifier,
    RobustClassifierCV,
    RobustRegressor,
    RobustRegressorCV,
)


@pytest.mark.parametrize(
    ("model", "shown"),
    [
        (RobustRegressor(), "4/4"),
        (RobustRegressor(method="projected-gradient"), "step"),
        (RobustClassifier(alpha=0.1), "4/4"),
        (RobustRegressorCV(), "alpha"),
        (RobustClassifierCV(alphas=[0.1, 1, 10]), "3/3"),
    ],
)
def test_a_bar_is_shown_on_request_and_changes_nothing(model, shown, capsys):
    X, y = regression(200)
    y = y > 0 if is_classifier(model) else y
    quiet = clone(model).fit(X, y)
    assert capsys.readouterr() == ("", "")
    assert np.array_equal(clone(model).set_params(progress=True).fit(X, y).coef_, quiet.coef_)
    assert shown in capsys.readouterr().err
