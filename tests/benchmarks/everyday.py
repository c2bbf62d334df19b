"""Everyday faults, scored by excess risk. Test loss would hide such errors behind the noise.

Each table is a population. A fit sees a sample of it in which some rows are spoiled. Its excess
risk is its mean squared distance from the population's least squares fit. A score is that, over
the excess risk of least squares on the sample's unspoiled rows, so 1 is perfect.
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import peers
import tables
from joblib import Parallel, delayed
from report import table
from sklearn.base import clone

from rsco_plugins.sklearn import RobustRegressor

SHARES, DRAWS = (0.03, 0.09), 5
REAL = {"CPS1988": 1000, "diamonds": 800, "CollegeDistance": 600, "SLID": 500, "Computers": 600}
NOISES = {
    "Gaussian, 50 rows": (50, lambda rng, z: rng.standard_normal(len(z))),
    "Gaussian": (600, lambda rng, z: rng.standard_normal(len(z))),
    "Laplace": (600, lambda rng, z: rng.laplace(size=len(z))),
    "skewed": (600, lambda rng, z: rng.gamma(2, size=len(z))),
    "fanning": (600, lambda rng, z: np.exp(z / 6) * rng.standard_normal(len(z))),
}
# It reads tables whose last column is the target, and writes each one's coefficients.
LMROB = """
for (path in commandArgs(TRUE)) {
  rows <- as.matrix(read.table(path)); p <- ncol(rows); set.seed(0)
  w <- tryCatch(coef(robustbase::lmrob(rows[, p] ~ rows[, -p])), error = function(e) rep(NaN, p))
  write(ifelse(is.na(w) & !is.nan(w), 0, w), paste0(path, ".w"), 1)
}
"""


def population(name):
    if name in REAL:
        return *tables.load(*next(t for t in tables.REGRESSION if t[1] == name)), REAL[name]
    rng, (size, noise) = np.random.default_rng(0), NOISES[name]
    X = rng.standard_normal((20_000, 4))
    z = X @ [2, -1.5, 1, 0.5]
    return X + 4, 15 + z + noise(rng, z), size


def spoiled(fault, X, y, best, count, rng):
    """Copies, in which the first `count` rows are spoiled unless the fault picks its own."""
    X, y, level = X.copy(), y.copy(), np.std(y - best)
    measured = np.flatnonzero([len(np.unique(column)) > 8 for column in X.T])
    rows, cells = slice(count), (np.arange(count), rng.choice(measured, count))
    match fault:
        case "y + 5 noise levels":
            y[rows] += 5 * level
        case "two batches of errors":
            y[rows] += level * rng.choice([-6, 10], count)
        case "a noisy instrument":
            y[rows] += rng.normal(0, 8 * level, count)
        case "y = 0":
            y[rows] = 0
        case "another row's y":
            y[rows] = y[-count:]
        case "highest y lowered":
            y[np.argsort(best)[-count:]] = np.median(y) - 2 * y.std()
        case "a cell is −999":
            X[cells] = -999
        case "a cell × 10":
            X[cells] *= 10
    return X, y


FAULTS = [
    *("y + 5 noise levels", "two batches of errors", "a noisy instrument", "y = 0"),
    *("another row's y", "highest y lowered", "a cell is −999", "a cell × 10"),
]


def least_squares(X, y, at):
    return clone(peers.REGRESSION["ordinary"]).fit(X, y).predict(at)


def lmrob(samples, at):
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / str(index)) for index in range(len(samples))]
        for path, sample in zip(paths, samples, strict=True):
            np.savetxt(path, np.column_stack(sample))
        subprocess.run(["Rscript", "-e", LMROB, *paths], check=True, capture_output=True)
        return [w[0] + at @ w[1:] for w in (np.loadtxt(f"{path}.w") for path in paths)]


def scores(name, names, seed, epsilon, screening="screening"):
    """A row for the clean table and for each fault at each share, and a column for each method."""
    P, truth, size = population(name)
    best, samples, ideal = least_squares(P, truth, P), [], []
    for fault, share in [("none", 0), *((fault, share) for fault in FAULTS for share in SHARES)]:
        for draw in range(DRAWS):
            rng = np.random.default_rng([seed, draw])
            rows = rng.choice(len(P), size, replace=False)
            X, y = spoiled(fault, P[rows], truth[rows], best[rows], round(share * size), rng)
            intact = (P[rows] == X).all(axis=1) & (y == truth[rows])
            samples.append((X, y))
            ideal.append(least_squares(X[intact], y[intact], P))

    def predictions(method):
        if method == "lmrob":
            return lmrob(samples, P)
        ours = RobustRegressor(epsilon, method=screening)
        model = ours if method == "rsco" else peers.REGRESSION[method]
        return [clone(model).fit(*sample).predict(P) for sample in samples]

    def risks(found):
        # A draw on which `lmrob` fails is left out of its mean.
        return np.nanmean(np.mean((np.array(found) - best) ** 2, 1).reshape(-1, DRAWS), axis=1)

    with warnings.catch_warnings(action="ignore"):
        return np.column_stack([risks(predictions(method)) / risks(ideal) for method in names])


def has_lmrob():
    check = ["Rscript", "-e", "library(robustbase)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def typical(values):
    """The geometric mean for each method."""
    return np.exp(np.nanmean(np.log(values.reshape(-1, values.shape[-1])), axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="score rsco alone")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--epsilon", type=float, default=peers.EPSILON)
    options = parser.parse_args()
    others = ["ordinary", "Huber", "Tukey", *["lmrob"] * bool(has_lmrob())]
    names = [*others * (not options.no_peers), "rsco"]
    jobs = (delayed(scores)(n, names, options.seed, options.epsilon) for n in NOISES | REAL)
    found = np.array(Parallel(-1)(jobs))
    clean, dirty = found[:, 0], found[:, 1:].reshape(len(found), len(FAULTS), -1, len(names))
    rows = [
        ["clean, typical", *typical(clean)],
        ["clean, worst", *clean.max(axis=0)],
        ["spoiled, typical", *typical(dirty)],
        ["spoiled, nine in ten under", *np.nanquantile(dirty, 0.9, axis=(0, 1, 2))],
        *([fault, *typical(dirty[:, index])] for index, fault in enumerate(FAULTS)),
    ]
    table(["excess risk", *names], rows)
