"""Seeded problems with a known risk: does a guarantee or a certificate ever say too much?"""

import argparse
from collections import Counter

import numpy as np
from report import table
from scipy.optimize import linprog, minimize

from rsco_core import Solver
from rsco_plugins import AbsoluteLoss, CustomProblem, LeastSquares, Logistic
from rsco_plugins.diagnostics import certify
from rsco_plugins.projectors import Ball

ATOMS = 4000


def population(rng):
    """Equally likely rows, so that the risk, its optimum and σ can be computed exactly."""
    dim = rng.choice([1, 2, 5, 20])
    X = rng.standard_t(rng.choice([3, 100]), (ATOMS, dim)) * rng.choice([1, 1, 30]) ** rng.random(
        dim
    )
    w = rng.standard_normal(dim) / X.std(axis=0) / dim**0.5 * rng.choice([0, 0.3, 1, 2, 5])
    kind = rng.choice(
        ["Gaussian", "skewed", "rare events", "curved", "labels", "median", "location"]
    )
    noise = {
        "skewed": rng.lognormal(0, 1.5, ATOMS) - np.exp(1.125),
        "rare events": 20 * (rng.random(ATOMS) < 0.04) - 0.8 + rng.standard_normal(ATOMS),
        "curved": (X[:, 0] / X[:, 0].std()) ** 2 - 1,
    }.get(kind, rng.standard_normal(ATOMS))
    if kind == "location":
        return kind, w + rng.lognormal(size=X.shape) - np.exp(0.5), noise
    X[:, -1] = X[:, -1] if rng.random() < 0.5 else 1
    y = X @ w + noise
    return kind, X, np.where(y > rng.choice([0, 2]), 1.0, -1.0) if kind == "labels" else y


def problem_of(kind, X, y):
    if kind == "location":
        return CustomProblem(
            lambda w: w - X, *X.shape, losses=lambda w: np.sum((w - X) ** 2, axis=1) / 2
        )
    return {"labels": Logistic, "median": AbsoluteLoss}.get(kind, LeastSquares)(X, y)


def optimum(kind, X, y):
    if kind == "median":
        return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(-1, 1)).eqlin.marginals
    if kind == "labels":
        scales = np.sqrt(np.mean(X**2, axis=0))
        found = minimize(lambda v: np.logaddexp(0, -y * (X @ (v / scales))).mean(), 0 * scales)
        return found.x / scales
    return X.mean(axis=0) if kind == "location" else np.linalg.lstsq(X, y, rcond=None)[0]


def poisoned(kind, X, y, epsilon, rng):
    rows = rng.integers(ATOMS, size=rng.choice([25, 200, 2000], p=[0.1, 0.3, 0.6]))
    X, y, count = X[rows], y[rows], int(epsilon * len(rows)) * (rng.random() < 0.7)
    distance, push = rng.choice([0.5, 2, 20]), rng.choice([-1, 1]) * rng.choice([1, 3, 100])
    X[:count] = X.mean(axis=0) + distance * X.std(axis=0) * rng.choice([-1, 1], X.shape[1])
    y[:count] = np.sign(push) if kind == "labels" else push * y.std()
    return X, y


def trial(seed, steps=1000):
    rng = np.random.default_rng(seed)
    kind, X, y = population(rng)
    clean, best, epsilon = problem_of(kind, X, y), optimum(kind, X, y), rng.choice([0.02, 0.1, 0.2])
    sample = problem_of(kind, *poisoned(kind, X, y, epsilon, rng))
    ball = Ball((1 + np.linalg.norm(best)) * rng.choice([1.5, 150]))
    constants = {"lipschitz" if kind == "median" else "smoothness": "estimate"}
    if rng.random() < 0.25:
        constants[rng.choice([*constants, "sigma"])] = 10 ** rng.uniform(-2, 1)  # A guess.
    builder = Solver.builder().assume(epsilon=epsilon, **constants).projector(ball)
    builder = builder.method("projected-gradient", max_iterations=steps)
    result = builder.build().solve(sample, warn=lambda warning: None)

    def excess(w):
        return np.mean(clean.losses(w) - clean.losses(best))

    gradients = clean.gradients(result.w).to_array()
    sigma = np.linalg.norm(gradients - gradients.mean(axis=0), 2) / ATOMS**0.5
    stated, unstated = (
        certify(sample, result.w, epsilon=epsilon, projector=ball, sigma=s) for s in (sigma, None)
    )
    claims = result.guarantee.theorem is not None and not result.guarantee.caveats
    worse = excess(result.w) > excess(0 * best)
    return {
        "problems": True,
        "answers worse than the start": worse,
        "theorems": result.guarantee.theorem is not None,
        "theorems without a caveat": claims,
        "of those, worse than the start": claims and worse,
        "certificates below the truth, σ given": stated.bound < excess(result.w),
        "certificates below the truth, σ left out": unstated.bound < excess(result.w),
    }


def counts(seeds):
    total = Counter()
    for seed in seeds:
        total.update({name: int(holds) for name, holds in trial(seed).items()})
    return total


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="the first of 200 seeds")
    first = parser.parse_args().first
    table(["", "count"], [list(row) for row in counts(range(first, first + 200)).items()])
