"""The attacks of the SEVER paper: Enron spam, QSAR, and a wide Gaussian regression.

The data are from the repository hoonose/sever (Diakonikolas, Kamath, Kane, Li, Steinhardt and
Stewart, ICML 2019).
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import scipy
from report import table
from sklearn.linear_model import LinearRegression, Ridge

from rsco_core import Solver
from rsco_plugins import Hinge, LeastSquares
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

ENRON_ALPHA, QSAR_ALPHA = 0.09, 1.831


def split(path):
    arrays = scipy.io.loadmat(path)
    return [arrays[f"{kind}_{part}"] for part in ("train", "test") for kind in "Xy"]


def enron_attacks(data):
    """Each attack's ε, and the poisoned training rows."""
    X, y, _, _ = split(data / "svm/data/enron_data.mat")
    listing = data / "enron_published.csv"
    if listing.exists():
        paths = [data / row["attack"] for row in csv.DictReader(listing.read_text().splitlines())]
    else:
        paths = sorted(data.glob("svm/diaries/enron/*/*.mat"))
    for path in paths:
        attack = scipy.io.loadmat(path, variable_names=["X_attack", "y_attack"])
        if "X_attack" in attack:
            epsilon = int(path.parent.name.split("_")[0].removeprefix("eps-")) / 1000
            rows = scipy.sparse.vstack([X, scipy.sparse.csr_array(attack["X_attack"])]).tocsr()
            yield epsilon, rows, np.append(y, attack["y_attack"])


def sever(problem, epsilon):
    return Solver.builder().assume(epsilon=epsilon).method("sever").build().solve(problem).w


def enron(data, seed):
    X, y, test_X, test_y = split(data / "svm/data/enron_data.mat")

    def by_screening(epsilon, X, y):
        model = RobustClassifier(epsilon, loss="hinge", alpha=ENRON_ALPHA, random_state=seed)
        model.fit(X, y.ravel())
        return np.append(model.coef_, model.intercept_)

    fits = {
        "undefended": lambda epsilon, X, y: by_screening(0.0, X, y),
        "sever": lambda e, X, y: sever(Hinge(X, y, fit_intercept=True, alpha=ENRON_ALPHA), e),
        "RobustClassifier": by_screening,
    }

    def error(w):
        return np.mean(np.sign(test_X @ w[:-1] + w[-1]) != test_y.ravel())

    rows = []
    for name, fit in fits.items():
        errors = [error(fit(*attack)) for attack in enron_attacks(data)]
        figures = error(fit(0.03, X, y)), np.median(errors), max(errors)
        rows.append([name, len(errors), *(f"{figure:.4f}" for figure in figures)])
    table(["Enron, test error", "attacks", "clean, ε = 0.03", "median", "worst"], rows)


def with_cancelled_gradient(X, y, epsilon, size, rng):
    """Appends rows that pull the least-squares slope to zero."""
    count, dim = int(epsilon * len(y)), X.shape[1]
    pull = y @ X / count
    noise = np.linalg.norm(pull) * rng.standard_normal((count, dim)) / (10 * np.sqrt(dim))
    return np.vstack([X, (pull + noise) / size]), np.append(y, np.full(count, -size))


def qsar(data):
    X, y, test_X, test_y = split(data / "linreg/data/qsar.mat")
    X, y, scales = X.astype(float), y.ravel(), np.maximum(X.std(axis=0), 0.001)
    rows = []
    for epsilon, size in [(0.1, None), *((e, s) for e in (0.02, 0.05, 0.1) for s in (1, 3, 8))]:
        rng = np.random.default_rng(0)
        A, b = with_cancelled_gradient(X, y, epsilon, size, rng) if size else (X, y)
        A = A / scales
        ridge = Ridge(QSAR_ALPHA * len(b)).fit(A, b)
        robust = RobustRegressor(epsilon, alpha=QSAR_ALPHA).fit(A, b)
        fits = [
            np.append(ridge.coef_, ridge.intercept_),
            sever(LeastSquares(A, b, fit_intercept=True, alpha=QSAR_ALPHA), epsilon),
            np.append(robust.coef_, robust.intercept_),
        ]
        errors = [np.mean((test_X / scales @ w[:-1] + w[-1] - test_y.ravel()) ** 2) for w in fits]
        rows.append([f"ε = {epsilon}, " + (f"s = {size}" if size else "clean")])
        rows[-1] += [f"{error:.3f}" for error in errors]
    table(["QSAR, test MSE", "Ridge", "sever", "RobustRegressor"], rows)


def gaussian():
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((5000, 500)), np.full(500, 500**-0.5)
    y = X @ w + 0.1 * rng.standard_normal(len(X))
    poisoned = with_cancelled_gradient(X, y, 0.1, 3, rng)

    def risk(model):
        return 0.1**2 + np.sum((model.coef_ - w) ** 2) + model.intercept_**2

    clean = risk(LinearRegression().fit(X, y))
    ratios = [
        risk(model.fit(*poisoned)) / clean for model in (LinearRegression(), RobustRegressor())
    ]
    table(
        ["Gaussian, 5,000 × 500", "LinearRegression", "RobustRegressor"],
        [["MSE over the clean fit's", *map(float, ratios)]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a clone of hoonose/sever")
    parser.add_argument("--seed", type=int, default=0, help="the classifier's random_state")
    options = parser.parse_args()
    gaussian()
    qsar(options.data)
    enron(options.data, options.seed)
