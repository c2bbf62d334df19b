"""Times rsco beside its peers in one run, with the accuracy of each fit.

The data is Gaussian, with 10% of the rows in a leverage cluster. A time is the best of a few runs.
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import published_attacks
import scipy
from report import table
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge
from sklearn.svm import LinearSVC

from rsco_core import Solver
from rsco_plugins import LeastSquares, robust_mean
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

sys.path.append(str(Path(__file__).parents[1]))
import transcription
from samples import peak_bytes

N, DIM, EPSILON = 100_000, 100, 0.1
TRUTH = np.full(DIM, DIM**-0.5)


def timed(job, repeats=5):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = job()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def data(n, classify=False):
    """X and y, whose first tenth is poison."""
    rng = np.random.default_rng(0)
    X, bad = rng.standard_normal((n, DIM)), slice(int(EPSILON * n))
    noise = rng.logistic(size=n) / 3 if classify else rng.standard_normal(n)
    y = X @ TRUTH + noise
    X[bad] = 0.1 * X[bad] + 3 * rng.standard_normal(DIM) + 3 * TRUTH
    y[bad] = -np.sign(X[bad] @ TRUTH) if classify else X[bad] @ TRUTH - 20
    return X, np.sign(y) if classify else y


def compare(title, accuracy_title, jobs, accuracy, repeats=5):
    """The last job is rsco's."""
    runs = {name: timed(job, repeats) for name, job in jobs.items()}
    ours = list(runs.values())[-1][0]
    rows = [
        [name, f"{seconds:.3f}", ours / seconds, accuracy(result)]
        for name, (seconds, result) in runs.items()
    ]
    table([title, "seconds", "rsco's time over this", accuracy_title], rows)


def relative_error(reference, truth, X, y):
    """A model's squared error in its parameters, over that of a fit to the clean rows."""

    def error(model):
        return float(np.sum((model.coef_ - truth) ** 2) + np.sum(model.intercept_**2))

    clean = error(reference.fit(X[int(EPSILON * len(y)) :], y[int(EPSILON * len(y)) :]))
    return lambda model: error(model) / clean


def estimators():
    for title, models, classify in [
        ("Regression", [Ridge(), HuberRegressor(), RobustRegressor()], False),
        ("Classification", [LogisticRegression(), RobustClassifier()], True),
    ]:
        X, y = data(N, classify)
        accuracy = relative_error(type(models[0])(), TRUTH * (3 if classify else 1), X, y)
        jobs = {type(model).__name__: partial(model.fit, X, y) for model in models}
        compare(f"{title}, 100,000 × 100", "excess risk over the clean fit's", jobs, accuracy)


def mean():
    X, _ = data(N)
    jobs = {
        "`X.T @ X`": lambda: (X.T @ X, None)[1],
        "`filtering`": partial(robust_mean, X, EPSILON, estimator="filtering"),
        "`robust_mean`": partial(robust_mean, X, EPSILON),
    }
    clean = np.linalg.norm(X[int(EPSILON * N) :].mean(axis=0))
    compare(
        "Mean, 100,000 × 100",
        "error over the clean mean's",
        jobs,
        lambda found: "" if found is None else float(np.linalg.norm(found) / clean),
    )


def algorithm_1(steps=3):
    X, y = data(N)
    constants = {"epsilon": EPSILON, "sigma": 2.0, "smoothness": 1.0}
    builder = Solver.builder().assume(**constants).projector("ball", radius=2).iterations(steps)
    jobs = {
        "plain transcription": partial(
            transcription.algorithm_1,
            lambda w: (X @ w - y)[:, None] * X,
            DIM,
            radius=2,
            steps=steps,
            **constants,
        ),
        "`projected-gradient`": lambda: builder.build().solve(LeastSquares(X, y)).w,
    }
    title = f"Algorithm 1, {steps} steps"
    compare(title, "excess risk", jobs, lambda w: f"{np.sum((w - TRUTH) ** 2) / 2:.4f}", repeats=1)


def enron(folder):
    _, _, test_X, test_y = published_attacks.split(folder / "svm/data/enron_data.mat")
    alpha, rows = published_attacks.ENRON_ALPHA, []
    for epsilon, X, y in list(published_attacks.enron_attacks(folder))[::20]:
        X = scipy.sparse.csr_matrix(
            (X.data, X.indices.astype("i4"), X.indptr.astype("i4")), X.shape
        )
        ours = RobustClassifier(epsilon, loss="hinge", alpha=alpha)
        peer = LinearSVC(C=1 / (alpha * len(y)), loss="hinge")
        times = [timed(partial(model.fit, X, y), 3)[0] for model in (peer, ours)]
        errors = [1 - model.score(test_X, test_y.ravel()) for model in (peer, ours)]
        rows.append(
            [*times, times[1] / times[0], *errors, peak_bytes(partial(ours.fit, X, y)) / 1e6]
        )
    header = ["`LinearSVC`, s", "rsco, s", "ratio", "its error", "rsco's", "rsco's peak MB"]
    summaries = {"median": np.median(rows, axis=0), "worst": np.max(rows, axis=0)}
    table(
        [f"Enron, {len(rows)} attacks", *header],
        [[name, *(f"{value:.3g}" for value in values)] for name, values in summaries.items()],
    )


def million():
    rows = []
    for n in (N, 10 * N):
        X, y = data(n)
        fit = partial(RobustRegressor().fit, X, y)
        seconds, model = timed(fit, 3)
        accuracy = relative_error(Ridge(), TRUTH, X, y)(model)
        rows.append([f"{n:,}", seconds, seconds / (rows or [[0, seconds]])[0][1]])
        rows[-1] += [peak_bytes(fit) / X.nbytes, accuracy]
    table(
        ["Rows", "seconds", "ratio", "extra memory over X", "excess risk over the clean fit's"],
        rows,
    )


def start_up():
    programs = {
        "`import numpy, scipy`": "import numpy, scipy",
        "`import rsco_core` and a `build()`": "import numpy, scipy, rsco_core; "
        "rsco_core.Solver.builder().assume(epsilon=0.1, smoothness=1).build()",
    }
    runs = (
        partial(subprocess.run, [sys.executable, "-c", p], check=True) for p in programs.values()
    )
    seconds = [f"{timed(run, 10)[0]:.3f}" for run in runs]
    table(["Start-up", "seconds"], list(zip(programs, seconds, strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a clone of hoonose/sever, for the Enron rows")
    folder = parser.parse_args().data
    for job in (estimators, mean, algorithm_1, million, start_up):
        job()
    if folder:
        enron(folder)
