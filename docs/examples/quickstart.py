"""Spoils a real table in everyday ways, and measures how far each fit is from the clean one."""

import warnings

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import HuberRegressor, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rsco_plugins.sklearn import RobustRegressor

X, y = load_diabetes(return_X_y=True, scaled=False)
best = LinearRegression().fit(X, y).predict(X)

dirty_X, dirty_y = X.copy(), y.copy()
dirty_X[:12, 2] = -999  # A code for a missing body mass index.
dirty_X[12:24, 3] *= 10  # A slipped decimal point in the blood pressure.
dirty_y[24:36] += 300  # A batch of outcomes that is off by five noise levels.

with warnings.catch_warnings(record=True, action="always") as warned:
    robust = RobustRegressor(epsilon=0.2).fit(dirty_X, dirty_y)
fits = {
    "least squares": LinearRegression().fit(dirty_X, dirty_y),
    "Huber": make_pipeline(StandardScaler(), HuberRegressor(max_iter=500)).fit(dirty_X, dirty_y),
    "rsco": robust,
    "least squares on the good rows": LinearRegression().fit(X[36:], y[36:]),
}

print(f"{36 / len(y):.1%} of the rows are spoiled; rsco finds {robust.contamination_:.1%}.")
print("Excess risk: the mean squared distance from the fit to the clean diabetes table")
for name, model in fits.items():
    print(f"  {name:32}{np.mean((model.predict(X) - best) ** 2):8.1f}")
for warning in warned:
    print("It warns:", warning.message)
