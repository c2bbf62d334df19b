"""How often 95% intervals cover the true coefficients, and 90% ones a new row's target."""

import argparse
import warnings

import numpy as np
import scipy
from joblib import Parallel, delayed
from report import table

from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

SLOPES = np.array([0.5, -0.3, 0.2])


def tweedie(rng, z):
    events = rng.poisson(np.exp(z / 2) / 2)
    return rng.gamma(events, 2 * np.exp(z / 2))


# The model's options, and a draw of targets whose linear prediction is z.
NOISES = {
    "Gaussian": ({}, lambda rng, z: z + rng.standard_normal(len(z))),
    "Student 4": ({}, lambda rng, z: z + rng.standard_t(4, len(z))),
    "skewed": ({}, lambda rng, z: z + rng.lognormal(0, 0.6, len(z)) - np.exp(0.18)),
    "fanning": ({}, lambda rng, z: z + np.exp(0.7 * z) * rng.standard_normal(len(z))),
    "Huber": ({"loss": "huber"}, lambda rng, z: z + rng.standard_t(4, len(z))),
    "median": ({"loss": "quantile"}, lambda rng, z: z + rng.standard_normal(len(z))),
    "quantile 0.8": (
        {"loss": "quantile", "quantile": 0.8},
        lambda rng, z: z + rng.standard_normal(len(z)) - scipy.stats.norm.ppf(0.8),
    ),
    "Poisson": ({"loss": "poisson"}, lambda rng, z: rng.poisson(np.exp(z))),
    "Poisson loss, overdispersed": (
        {"loss": "poisson"},
        lambda rng, z: rng.poisson(np.exp(z) * rng.gamma(2, 0.5, len(z))),
    ),
    "negative binomial": (
        {"loss": "negative-binomial"},
        lambda rng, z: rng.poisson(np.exp(z) * rng.gamma(2, 0.5, len(z))),
    ),
    "gamma": ({"loss": "gamma"}, lambda rng, z: rng.gamma(3, np.exp(z) / 3)),
    "Tweedie": ({"loss": "tweedie"}, tweedie),
    "binomial": (
        {"loss": "binomial"},
        lambda rng, z: rng.binomial(20, scipy.special.expit(z)) / 20,
    ),
    "logistic": (None, lambda rng, z: rng.random(len(z)) < scipy.special.expit(z)),
}


def model_of(noise):
    options = NOISES[noise][0]
    return RobustClassifier() if options is None else RobustRegressor(**options)


def trials_of(noise):
    return {"precision": 20} if noise == "binomial" else {}


def plain(noise, n, shift=0, share=0.0):
    def draw(rng):
        X = rng.standard_normal((n, 3))
        y = NOISES[noise][1](rng, z := X @ SLOPES + 1)
        if shift:
            y[: int(share * n)] += shift * np.std(y - z)
        return model_of(noise), X, y, [*SLOPES, 1], trials_of(noise), None

    return draw


def fixed_effects(rng, levels=40):
    x, marks = rng.standard_normal(3 * levels), np.eye(levels).repeat(3, axis=0)[:, 1:]
    truth = np.r_[0.5, rng.standard_normal(levels)]
    X = np.c_[x, marks]
    y = X @ truth[:-1] + truth[-1] + rng.standard_normal(len(x))
    return RobustRegressor(), X, y, truth, {}, None


def clustered(sizes):
    groups = np.arange(len(sizes)).repeat(sizes)

    def draw(rng):
        shared = rng.standard_normal((3, len(sizes)))[:, groups]
        X = np.c_[shared[0] + rng.standard_normal(len(groups)), shared[1]]
        y = X @ SLOPES[:2] + shared[2] + rng.standard_normal(len(groups))
        return RobustRegressor(), X, y, [*SLOPES[:2], 0], {}, groups

    return draw


CLEAN = {
    "12 rows": plain("Gaussian", 12),
    "30 rows": plain("Gaussian", 30),
    "40 levels of 3 rows": fixed_effects,
    "20 equal clusters": clustered([15] * 20),
    "20 clusters of 2 to 40 rows": clustered(np.arange(2, 41, 2)),
} | {f"{noise}, 300 rows": plain(noise, 300) for noise in NOISES}
SHIFTED = {
    f"{noise}, {n} rows, {share:.0%} + {shift}": plain(noise, n, shift, share)
    for noise, n in (
        ("Gaussian", 60),
        ("Gaussian", 300),
        ("Gaussian", 2000),
        ("skewed", 1000),
        ("Student 4", 1000),
        ("fanning", 1000),
    )
    for shift, share in ((6, 0.03), (6, 0.09), (10, 0.09))
}


def covers(draw, seed):
    model, X, y, truth, given, clusters = draw(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        summary = model.fit(X, y, **given).summary(X, y, clusters=clusters, ranges=False, **given)
    hits = (summary.lower <= truth) & (truth <= summary.upper)
    return np.where(np.isnan(summary.lower), np.nan, hits)


def coefficients(title, draws, seeds):
    rows = []
    for name, draw in draws.items():
        hits = np.array(Parallel(n_jobs=-1)(delayed(covers)(draw, seed) for seed in seeds))
        shares = map(np.nanmean, (hits[:, 0], hits[:, 1:-1], hits[:, -1], np.isnan(hits)))
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    table([title, "first slope", "other slopes", "intercept", "NaN"], rows)


def new_rows(noise, n, seed):
    """The shares below and above the interval, and inside it for the lowest and highest thirds."""
    rng, given = np.random.default_rng(seed), trials_of(noise)
    X = rng.standard_normal((n + 3000, 3))
    y = NOISES[noise][1](rng, z := X @ SLOPES + 1)
    with warnings.catch_warnings(action="ignore"):
        model = model_of(noise).fit(X[:n], y[:n], **given)
    lower, upper = model.predict_interval(X[n:], **given)
    sides = np.array([y[n:] < lower, y[n:] > upper])
    low, _, high = np.array_split(~sides.any(axis=0)[np.argsort(z[n:])], 3)
    return 1 - sides.mean(axis=1).sum(), *sides.mean(axis=1), low.mean(), high.mean()


def predictions(seeds):
    cases = [("Gaussian", 12), ("Gaussian", 60), *((noise, 1000) for noise in [*NOISES][:-1])]
    rows = []
    for noise, n in cases:
        found = Parallel(n_jobs=-1)(delayed(new_rows)(noise, n, seed) for seed in seeds)
        rows.append([f"{noise}, {n} rows", *(f"{share:.1%}" for share in np.mean(found, axis=0))])
    table(["new rows", "inside", "below", "above", "inside, low third", "high third"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=400, help="for each row; a tenth for targets")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--only", nargs="+", default=["clean", "shifted", "new"])
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.tables)
    for title, draws in (("clean", CLEAN), ("shifted", SHIFTED)):
        if title in options.only:
            coefficients(title, draws, seeds)
    if "new" in options.only:
        predictions(seeds[: len(seeds) // 10])
