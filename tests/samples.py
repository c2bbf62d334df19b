"""Seeded data and short cuts that several test modules share."""

import tracemalloc
from pathlib import Path

import numpy as np
import scipy
from sklearn.linear_model import LogisticRegression

from rsco_core import ArrayGradients, Contract, Screened, Solver
from rsco_plugins import CustomProblem

ROOT = Path(__file__).parents[1]

# A fit says so when its answer rests on what it dropped, as it does after most attacks.
RESTS_ON_DROPS = "ignore:The dropped rows"
CURVED = "ignore:The model lacks a curve"
SEPARATED = "ignore:There is no best fit"


class KeepsAll:
    """A search that finds nothing."""

    contract = Contract()

    def search(self, sample, cells, reweight):
        return Screened(sample.everyone, all_rows)


def all_rows(block):
    return np.ones(block.n_samples)


def truth(dim):
    return np.linspace(1, -1, dim) + 0.25


def regression(n=600, dim=4, noise=0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, dim))
    return X, X @ truth(dim) + noise * rng.standard_normal(n)


def classification(n=600, dim=4, sharpness=2.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, dim))
    return X, (rng.random(n) < scipy.special.expit(sharpness * X @ truth(dim))).astype(int)


def location(points):
    """The losses ‖w − xᵢ‖²/2."""
    return CustomProblem(lambda w: w - points, *points.shape, pointwise=lambda w: w - points)


def smooth(epsilon=0.1, radius=5.0):
    return Solver.builder().assume(epsilon=epsilon, smoothness=1.0).projector("ball", radius=radius)


def screening(epsilon=0.1):
    return Solver.builder().assume(epsilon=epsilon).method("screening")


def estimate(estimator, points, epsilon, sample_weight=None):
    gradients = ArrayGradients(points, sample_weight)
    return estimator.estimate(gradients, {"epsilon": epsilon}, np.random.default_rng(0))


def distance(a, b):
    return np.linalg.norm(np.ravel(a) - np.ravel(b))


def logistic_regression(C, **options):
    """scikit-learn 1.10 replaces C by its inverse."""
    renamed = "alpha" in LogisticRegression().get_params()
    return LogisticRegression(**({"alpha": 1 / C} if renamed else {"C": C}), **options)


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
