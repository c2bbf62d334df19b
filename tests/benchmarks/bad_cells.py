"""What blank and bad cells cost, at the fit and in new rows, beside imputers ahead of a fit.

The fit's score is its excess risk on the population, over that of least squares on the unspoiled
sample. That of new rows with the same fault is their mean squared error over the best fit's.
"""

import contextlib
import warnings

import numpy as np
import pandas as pd
import tables
from joblib import Parallel, delayed
from report import table
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from rsco_plugins.sklearn import RobustRegressor

ROWS, SEEDS = 700, range(3)
REAL = ["diamonds", "CollegeDistance", "SaratogaHouses", "SLID", "Star"]


def population(name):
    if name in REAL:
        return tables.load(*next(entry for entry in tables.REGRESSION if entry[1] == name))
    rng = np.random.default_rng(1)
    X = rng.standard_normal((20_000, 12))
    X += (name != "independent") * rng.standard_normal((20_000, 3)) @ rng.standard_normal((3, 12))
    X = 10 * np.exp(X / X.std(axis=0) * 0.4) if name == "lognormal" else 8 * X.std(axis=0) + X
    z = X @ (rng.standard_normal(12) / X.std(axis=0))
    return X, z + z.std() / 2 * rng.standard_normal(20_000)


# Each gives the value of a cell that it strikes, and the share of the measured cells that it does.
FAULTS = {
    "none": (lambda X: X, 0),
    "10% blank": (lambda X: np.nan, 0.1),
    "4% are −9999": (lambda X: -9999, 0.04),
    "25% are 99999": (lambda X: 99999, 0.25),
    "2% × 10": (lambda X: 10 * X, 0.02),
    "2% are 7 deviations high": (lambda X: X + 7 * X.std(axis=0), 0.02),
}


class DeviatingCells(TransformerMixin, BaseEstimator):
    """robpy's DDC, on the measured columns. It cannot fit a row that has none of them."""

    def fit(self, X, y=None):
        from robpy.outliers import DDC

        self.measured_ = measured(X)
        self.model_ = DDC().fit(pd.DataFrame(X[:, self.measured_]).dropna(how="all"))
        return self

    def transform(self, X):
        X = X.copy()
        X[:, self.measured_] = self.model_.impute(pd.DataFrame(X[:, self.measured_]))
        return X


def measured(X):
    return pd.DataFrame(X).nunique().to_numpy() > 10


def models():
    found = {
        "median": make_pipeline(SimpleImputer(strategy="median"), RobustRegressor()),
        "`IterativeImputer`": make_pipeline(IterativeImputer(max_iter=5), RobustRegressor()),
    }
    with contextlib.suppress(ImportError):  # It needs a scikit-learn before 1.7.
        import robpy  # noqa: F401

        found["robpy's DDC"] = make_pipeline(DeviatingCells(), SimpleImputer(), RobustRegressor())
    return found | {'`cells="mend"`': RobustRegressor(cells="mend")}


def scores(name, fault, model):
    (P, targets), (value, share), found = population(name), FAULTS[fault], []
    best = LinearRegression().fit(P, targets).predict(P)
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        rows, spoiled = (
            rng.permutation(len(P))[:ROWS],
            np.where((rng.random(P.shape) < share) & measured(P), value(P), P),
        )
        with warnings.catch_warnings(action="ignore"):
            fit, ordinary = (
                clone(model).fit(spoiled[rows], targets[rows]),
                LinearRegression().fit(P[rows], targets[rows]),
            )
            errors = (
                fit.predict(P) - best,
                ordinary.predict(P) - best,
                fit.predict(spoiled) - targets,
            )
        found.append(np.mean(np.square([*errors, best - targets]), axis=1))
    return np.divide(*np.mean(found, axis=0).reshape(2, 2).T)


if __name__ == "__main__":
    names, peers = ["independent", "three factors", "lognormal", *REAL], models()
    jobs = (delayed(scores)(n, f, model) for f in FAULTS for model in peers.values() for n in names)
    logs = np.log(Parallel(n_jobs=-1)(jobs)).reshape(len(FAULTS), len(peers), len(names), 2)
    rows = [
        [fault, *(f"{fit:.3g} / {new:.3g}" for fit, new in np.exp(each.mean(axis=1)))]
        for fault, each in zip(FAULTS, logs, strict=True)
    ]
    table(
        ["fit / new rows", *peers], [*rows, ["worst fit", *np.exp(logs[..., 0].max(axis=(0, 2)))]]
    )
