"""Everyday faults of a classifier's table, scored by excess risk as in everyday.py.

The excess risk is the mean divergence of a fit's probabilities from those of the population's fit.
"""

import argparse
import warnings

import numpy as np
import scipy
import tables
from everyday import SHARES, typical
from joblib import Parallel, delayed
from report import table
from sklearn.datasets import load_digits
from sklearn.preprocessing import StandardScaler

from rsco_plugins.sklearn import RobustClassifier

ALPHA, DRAWS = 1e-3, 3
REAL = {"spam7": 1000, "credit_data": 1000, "wa_churn": 1200, "digits": 900}
# The classes, their sharpness, and the first one's lead.
SIMULATED = {"sharp": (2, 3, 0), "blurred": (2, 1, 0), "rare": (2, 2, 4), "four": (4, 4, 0)}
FAULTS = ["random labels", "one class for the next", "surest labels flipped", "a cell is −999"]


def population(name):
    if name in SIMULATED:
        rng, (count, sharpness, lead) = np.random.default_rng(0), SIMULATED[name]
        X = rng.standard_normal((20_000, 6))
        z = sharpness * X[:, :count] + lead * (np.arange(count) == 0)
        return X, (z + rng.gumbel(size=z.shape)).argmax(axis=1), 1500
    if name == "digits":
        X, y = load_digits(return_X_y=True)
        return X / 4, y, REAL[name]
    X, y = tables.load(*next(t for t in tables.CLASSIFICATION if t[1] == name))
    return StandardScaler().fit_transform(X), y.astype(int), REAL[name]


def spoiled(fault, X, y, best, count, rng):
    X, y, classes = X.copy(), y.copy(), best.shape[1]
    match fault:
        case "random labels":
            y[:count] = (y[:count] + rng.integers(1, classes, count)) % classes
        case "one class for the next":
            rows = np.flatnonzero(y % 2 == np.bincount(y % 2).argmax())[:count]
            y[rows] = (y[rows] + 1) % classes
        case "surest labels flipped":
            rows = np.argsort(best.max(axis=1))[-count:]
            y[rows] = best[rows].argsort(axis=1)[:, -2]
        case "a cell is −999":
            X[np.arange(count), rng.integers(X.shape[1], size=count)] = -999
    return X, y


def scores(name, epsilons, seed, method="screening"):
    """A row for the clean table and for each fault at each share, and a column for each ε."""
    P, truth, size = population(name)

    def chances(X, y, epsilon=0):
        with warnings.catch_warnings(action="ignore"):
            model = RobustClassifier(epsilon, alpha=ALPHA, method=method)
            return model.fit(X, y).predict_proba(P).clip(1e-12)

    best, found = chances(P, truth), []
    for fault, share in [("none", 0), *((fault, share) for fault in FAULTS for share in SHARES)]:
        fits = []
        for draw in range(DRAWS):
            rng = np.random.default_rng([seed, draw])
            rows = rng.choice(len(P), size, replace=False)
            X, y = spoiled(fault, P[rows], truth[rows], best[rows], round(share * size), rng)
            intact = (P[rows] == X).all(axis=1) & (y == truth[rows])
            fits.append([chances(X[intact], y[intact]), *(chances(X, y, e) for e in epsilons)])
        ideal, *risks = scipy.special.rel_entr(best, np.array(fits)).sum(axis=(0, 2, 3))
        found.append(np.divide(risks, ideal))
    return np.array(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, epsilons = parser.parse_args().seed, [0, 0.1, 0.3]
    found = np.array(Parallel(-1)(delayed(scores)(n, epsilons, seed) for n in SIMULATED | REAL))
    clean, dirty = found[:, 0], found[:, 1:].reshape(len(found), len(FAULTS), -1, len(epsilons))
    rows = [
        ["clean, typical", *typical(clean)],
        ["clean, worst", *clean.max(axis=0)],
        ["spoiled, typical", *typical(dirty)],
        ["spoiled, nine in ten under", *np.quantile(dirty, 0.9, axis=(0, 1, 2))],
        *([fault, *typical(dirty[:, index])] for index, fault in enumerate(FAULTS)),
    ]
    table(["a classifier's excess risk", "ordinary", "rsco", "rsco, ε = 0.3"], rows)
