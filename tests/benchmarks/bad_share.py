"""How often `contamination_interval_` holds the share of bad rows, and how wide it is."""

import argparse
import warnings

import numpy as np
import scipy
from intervals import NOISES, SLOPES, model_of
from joblib import Parallel, delayed
from report import table

from rsco_plugins.sklearn import RobustClassifier

SHARES = [0, 0.03, 0.09]


def targets(noise, n, levels, is_scattered=False):
    def draw(rng, is_bad):
        X = rng.standard_normal((n, 3))
        y = NOISES[noise][1](rng, z := X @ SLOPES + 1)
        sizes = rng.standard_normal(n) if is_scattered else 1
        return model_of(noise), X, y + is_bad * np.round(levels * sizes * np.std(y - z))

    return n, draw


def labels(sharpness, n, classes=2):
    def draw(rng, is_bad):
        X = rng.standard_normal((n, 5))
        chances = scipy.special.softmax(sharpness * X[:, :classes], axis=1)
        y = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        return RobustClassifier(0.15), X, (y + is_bad * rng.integers(1, classes, n)) % classes

    return n, draw


CASES = {
    "Gaussian, 100 rows, + 6": targets("Gaussian", 100, 6),
    "Gaussian, + 4": targets("Gaussian", 1000, 4),
    "Gaussian, + 10": targets("Gaussian", 1000, 10),
    "Student 4, + 6": targets("Student 4", 1000, 6),
    "skewed, + 6": targets("skewed", 1000, 6),
    "fanning, + 6": targets("fanning", 1000, 6),
    "Poisson, + 10": targets("Poisson", 1000, 10),
    "Gaussian, 8 times the noise": targets("Gaussian", 1000, 8, is_scattered=True),
    "labels, sharp": labels(4, 2000),
    "labels, sharp, 300 rows": labels(4, 300),
    "labels, overlapping": labels(1.5, 2000),
    "labels, overlapping much": labels(0.7, 2000),
    "labels, five classes": labels(3, 2000, 5),
}


def interval(name, share, seed):
    """Each row is bad with this chance."""
    (n, draw), rng = CASES[name], np.random.default_rng(seed)
    model, X, y = draw(rng, rng.random(n) < share)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X, y).contamination_interval_


def cell(name, share, seeds):
    lower, upper = np.transpose(Parallel(-1)(delayed(interval)(name, share, s) for s in seeds))
    return f"{np.mean((lower <= share) & (share <= upper)):.0%} ({np.median(upper - lower):.1%})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100, help="for each cell")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.tables)
    rows = [[name, *(cell(name, share, seeds) for share in SHARES)] for name in CASES]
    table(["covers (median width)", *(f"{share:.0%} bad" for share in SHARES)], rows)
