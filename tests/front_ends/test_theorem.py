"""The paper's method from the estimators, and what it says of an answer on the boundary."""

import pickle

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from rsco_core import Solver
from rsco_plugins import LeastSquares
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

RNG, SLOPES = np.random.default_rng(0), np.array([1, 0.5, -0.5])
UNITS, ORIGINS = np.array([0.01, 1, 1000]), np.array([5, 0, 1e5])
CLEAN, BAD = RNG.standard_normal((2000, 3)), np.arange(2000) < 100
X, Z = np.where(BAD[:, None], 3, CLEAN) * UNITS + ORIGINS, CLEAN @ SLOPES
Y = np.where(BAD, -500, 50 + Z + 0.3 * RNG.standard_normal(2000))


def is_on_the_boundary(guarantee):
    return any("boundary" in caveat for caveat in guarantee.caveats)


@pytest.mark.parametrize(
    ("loss", "theorem"), [("squared", "Theorem 11"), ("quantile", "Proposition 14")]
)
def test_a_regression_in_its_own_units_has_a_theorem(loss, theorem):
    model = RobustRegressor(0.1, loss=loss, method="projected-gradient").fit(X, Y)
    model = pickle.loads(pickle.dumps(model))
    assert model.guarantee_.theorem == theorem
    assert not is_on_the_boundary(model.guarantee_)
    assert np.mean((model.predict(CLEAN * UNITS + ORIGINS) - 50 - Z) ** 2) < 0.01


def test_the_rate_is_in_the_units_of_the_loss_and_not_of_the_columns():
    def rate(table, y):
        guarantee = RobustRegressor(0.1, method="projected-gradient").fit(table, y).guarantee_
        return float(guarantee.statement.rpartition("= ")[2].rstrip("."))

    assert rate(X, Y) == pytest.approx(rate((X - ORIGINS) / UNITS, 10 * Y) / 100, rel=0.5)


def test_a_classifier_has_a_theorem_and_finds_the_direction():
    labels = ~BAD & (2 * Z + np.random.default_rng(1).logistic(size=2000) > 0)
    model = RobustClassifier(0.1, method="projected-gradient").fit(X, labels)
    found = model.coef_[0] * UNITS
    assert model.guarantee_.theorem == "Theorem 11"
    assert found @ SLOPES / np.linalg.norm(found) / np.linalg.norm(SLOPES) > 0.98


def test_a_stated_constant_leaves_the_filter_to_the_user():
    model = RobustRegressor(
        0.1, method="projected-gradient", assumptions={"smoothness": "estimate"}
    )
    assert model.fit(X, Y).guarantee_.theorem is None
    assert model.set_params(estimator="filtering").fit(X, Y).guarantee_.theorem == "Theorem 11"


@pytest.mark.parametrize("options", [{}, {"restarts": False}])
@pytest.mark.parametrize(("ball", "order"), [("ball", 2), ("l1-ball", 1)])
@pytest.mark.parametrize("share", [0.4, 0.9, 1.1, 3])
def test_an_answer_on_the_boundary_says_so(options, ball, order, share):
    y = Z + 0.1 * np.random.default_rng(1).standard_normal(2000)
    radius = share * np.linalg.norm(LinearRegression().fit(CLEAN, y).coef_, order)
    builder = Solver.builder().assume(epsilon=0.02, smoothness="estimate")
    solver = builder.method("projected-gradient", **options).projector(ball, radius=radius).build()
    guarantee = solver.solve(LeastSquares(CLEAN, y)).guarantee
    assert guarantee.theorem == "Theorem 11"
    assert is_on_the_boundary(guarantee) == (share < 1)
