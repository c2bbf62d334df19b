"""Draws the README's picture, into the file that is given."""

import sys

import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import HuberRegressor, LinearRegression

from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.sklearn import RobustRegressor

rng = np.random.default_rng(0)
x = rng.standard_normal((300, 1))
y = x[:, 0] + 0.4 * rng.standard_normal(300)
dirty = leverage_cluster(x, y, epsilon=0.1, distance=5, shift=20, spread=0.2, seed=1)

figure = Figure(figsize=(6.4, 2.8), layout="constrained")
ax = figure.subplots(subplot_kw={"xticks": [], "yticks": []})
ax.scatter(dirty.X, dirty.y, s=9, c=np.where(dirty.bad, "tab:red", "silver"))
ax.annotate("10% poison", (dirty.X[dirty.bad].max() + 0.15, dirty.y[dirty.bad].mean()), c="tab:red")
ends = np.array([dirty.X.min(axis=0), dirty.X.max(axis=0)])
for name, model, style in [
    ("least squares", LinearRegression(), "k:"),
    ("Huber", HuberRegressor(), "k--"),
    ("rsco", RobustRegressor(epsilon=0.1), "C0-"),
]:
    ax.plot(ends, model.fit(dirty.X, dirty.y).predict(ends), style, label=name)
ax.legend(frameon=False, loc="lower right")
figure.savefig(sys.argv[1], dpi=100)
