"""Wrong labels, beside cleanlab: the fit on clean test rows, the flags, and the time.

All three methods fit the same ridge logistic regression. Each figure is a mean over random splits.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import published_attacks
import tables
from cleanlab.classification import CleanLearning
from report import table
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from rsco_plugins.sklearn import RobustClassifier

ALPHA, EPSILON, SHARES, SPLITS = 2e-3, 0.25, (0, 0.2), 3
OVERLAPPING = ["spam7", "credit_data", "OJ"]


def populations(data):
    X, y = load_digits(return_X_y=True)
    yield "digits", X / 16, y
    if data:
        X, y, _, _ = published_attacks.split(data / "svm/data/enron_data.mat")
        yield "Enron", X.tocsr(), 1 * (y.ravel() > 0)
    for entry in tables.CLASSIFICATION:
        if entry[1] in OVERLAPPING:
            X, y = tables.load(*entry)
            yield entry[1], scale(X), y.astype(int)


def ordinary(X, y):
    return logistic(y).fit(X, y), np.zeros(len(y), bool)


def cleanlab(X, y):
    model = CleanLearning(logistic(y), seed=0, find_label_issues_kwargs={"n_jobs": 1}).fit(X, y)
    return model, model.label_issues_df["is_label_issue"].to_numpy()


def rsco(X, y):
    model = RobustClassifier(EPSILON, alpha=ALPHA).fit(X, y)
    return model, ~model.inlier_mask_


def logistic(y):
    return LogisticRegression(C=1 / (ALPHA * len(y)), max_iter=2000)


def figures(method, X, y, share, seed):
    X, test_X, y, test_y = train_test_split(X, y, test_size=0.3, random_state=seed)
    rng, count = np.random.default_rng(seed), y.max() + 1
    is_wrong = rng.random(len(y)) < share
    written, start = (y + is_wrong * rng.integers(1, count, len(y))) % count, time.perf_counter()
    model, flags = method(X, written)
    seconds, hits = time.perf_counter() - start, np.sum(flags & is_wrong)
    fit = np.mean(model.predict(test_X) == test_y), log_loss(test_y, model.predict_proba(test_X))
    return *fit, flags.sum(), hits, is_wrong.sum(), seconds


def row(method, X, y, share, first):
    found = [figures(method, X, y, share, seed) for seed in range(first, first + SPLITS)]
    accuracy, loss, flags, hits, wrong, seconds = np.mean(found, axis=0)
    rates = [hits / flags, hits / wrong] if flags and wrong else ["", ""]
    return [method.__name__, f"{accuracy:.3f}", f"{loss:.3f}", round(flags), *rates, seconds]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a clone of hoonose/sever, for the Enron rows")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ["method", "accuracy", "log loss", "flags", "precision", "recall", "seconds"]
    rows = [
        [f"{name}, {share:.0%}" * (method is ordinary), *row(method, X, y, share, options.seed)]
        for name, X, y in populations(options.data)
        for share in SHARES
        for method in (ordinary, cleanlab, rsco)
    ]
    table(["table, wrong labels", *header], rows)
