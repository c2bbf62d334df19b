"""The worst score that `stress_test` finds against each estimator, on each table."""

import argparse
import warnings

import numpy as np
import peers
import tables
from joblib import Parallel, delayed
from report import table

from rsco_plugins.adversaries import stress_test

REAL = {False: ["concrete", "College", "Boston", "Auto"], True: ["spam7", "Default", "Wells"]}
PEERS = {False: ["ordinary", "Huber", "SEVER", "rsco"], True: ["ordinary", "rsco"]}


def gaussian(classify):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 10))
    noise = rng.logistic(size=4000) if classify else rng.standard_normal(4000)
    y = X.sum(axis=1) + noise
    return X, 1 * (y > 0) if classify else y


def worst(name, model, classify, trials, seed, epsilon=peers.EPSILON):
    listed = {
        entry[1]: entry for entry in (tables.CLASSIFICATION if classify else tables.REGRESSION)
    }
    X, y = tables.load(*listed[name]) if name in listed else gaussian(classify)
    rows = np.random.default_rng(0).permutation(len(y))
    train, test = np.split(rows, [min(int(0.7 * len(y)), 1500)])
    options = {"test": (X[test], y[test]), "trials": trials, "random_state": seed}
    with warnings.catch_warnings(action="ignore"):
        found = stress_test(model, X[train], y[train], epsilon, **options)
    families = sorted(found.by_family, key=lambda family: -found.by_family[family].score)
    return [(found.by_family[family].score, family) for family in families[:2]]


def compare(classify, trials, seed):
    models = peers.CLASSIFICATION if classify else peers.REGRESSION
    names, who = ["Gaussian", *REAL[classify]], PEERS[classify]
    jobs = (delayed(worst)(n, models[m], classify, trials, seed) for n in names for m in who)
    found = iter(Parallel(n_jobs=-1)(jobs))
    rows = []
    for name in names:
        *others, ours = (next(found) for _ in who)
        ours = [f"{score:.3g} (`{family}`)" for score, family in ours]
        rows.append([name, *(f"{scores[0][0]:.3g}" for scores in others), *ours])
    table(["classification" if classify else "regression", *who, "rsco's next worst"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=120)
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    for of_labels in (False, True):
        compare(of_labels, options.trials, options.seed)
