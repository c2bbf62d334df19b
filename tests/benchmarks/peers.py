"""The estimators that are compared. Each peer gets standardized columns; rsco gets the raw ones."""

import numpy as np
import scipy
import statsmodels.api as sm
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import (
    HuberRegressor,
    LinearRegression,
    LogisticRegression,
    RANSACRegressor,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler, StandardScaler

from rsco_core import Solver
from rsco_plugins import LeastSquares, Logistic
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

EPSILON = 0.1


class Tukey(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.w_ = sm.RLM(y, with_ones(X), sm.robust.norms.TukeyBiweight()).fit().params
        return self

    def predict(self, X):
        return with_ones(X) @ self.w_


class Sever(RegressorMixin, BaseEstimator):
    def __init__(self, problem):
        self.problem = problem

    def fit(self, X, y):
        solver = Solver.builder().assume(epsilon=EPSILON).method("sever").build()
        self.w_ = solver.solve(self.problem(X, y, fit_intercept=True, alpha=1e-8)).w
        return self

    def predict(self, X):
        return with_ones(X) @ self.w_

    def predict_proba(self, X):
        return scipy.special.expit(self.predict(X)[:, None] * [-1, 1])


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def standardized(model):
    return make_pipeline(StandardScaler(), model)


REGRESSION = {
    "ordinary": standardized(LinearRegression()),
    "Huber": TransformedTargetRegressor(
        standardized(HuberRegressor(max_iter=300)), transformer=RobustScaler(), check_inverse=False
    ),
    "Tukey": standardized(Tukey()),
    "RANSAC": standardized(RANSACRegressor(random_state=0)),
    "SEVER": standardized(Sever(LeastSquares)),
    "rsco": RobustRegressor(EPSILON),
}
CLASSIFICATION = {
    "ordinary": standardized(LogisticRegression(C=1e4, max_iter=2000)),
    "SEVER": standardized(Sever(Logistic)),
    "rsco": RobustClassifier(EPSILON),
}
