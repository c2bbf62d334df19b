"""The price of `robust_mean` on clean log-normal data, and its error on a tail that mimics one."""

import numpy as np
from report import table

from rsco_plugins import robust_mean

ESTIMATORS = ["evidence", "filtering", "trimmed-mean", "mean"]


def errors(tables, truth):
    found = [[robust_mean(X, 0.1, estimator=name) for name in ESTIMATORS] for X in tables]
    return np.linalg.norm(np.subtract(found, truth), axis=2).mean(axis=0)


if __name__ == "__main__":
    rng, rows = np.random.default_rng(0), []
    for shape, n, dim in [(1, 1000, 1), (1, 2000, 20), (1, 5000, 100), (1.5, 2000, 20)]:
        found = errors(rng.lognormal(0, shape, (20, n, dim)), np.exp(shape**2 / 2))
        rows.append([f"log-normal, shape {shape}, {n:,} × {dim}", *(found / found[-1])])
    table(["Clean: error over the sample mean's", *ESTIMATORS], rows)

    worst = np.zeros(len(ESTIMATORS))
    for scale in (2, 3, 4, 6, 10, 100):
        for shape in (0, 0.3, 0.6, 1):
            tables = rng.standard_normal((3, 5000, 20))
            tables[:, :500, 0] = scale * rng.lognormal(0, shape, (3, 500))
            worst = np.maximum(worst, errors(tables, 0))
    table(["Attacked: error in σ", *ESTIMATORS], [["Gaussian, worst of 24 planted tails", *worst]])
