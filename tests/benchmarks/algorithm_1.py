"""Algorithm 1 on real tables in their own units, with estimated constants and a generous ball.

A score is the test loss over that of the ordinary fit to the clean rows, as in accuracy.py.
"""

import argparse

import accuracy
import attacks
import numpy as np
import peers
import tables
from report import table
from scipy.special import expit
from sklearn.base import BaseEstimator

from rsco_core import Solver
from rsco_plugins import LeastSquares, Logistic

BASE = Solver.builder().assume(epsilon=attacks.EPSILON)
DESCENT = BASE.assume(smoothness="estimate").projector("ball", radius=1e7)
# In such a ball the literal T is beyond any budget, so it gets about as long as the others take.
BUILDERS = {
    "literal": DESCENT.method("projected-gradient", restarts=False, max_iterations=100),
    "whitened": DESCENT.preconditioner("whiten"),
    "whitened, `evidence`": DESCENT.preconditioner("whiten").estimator("evidence"),
    "`sever`": BASE.method("sever"),
    "`screening`": BASE.method("screening"),
}
ATTACKS = {
    "REGRESSION": "far cluster, near cluster, cancelled gradient, mirrored model, y at every scale",
    "CLASSIFICATION": "far cluster, near cluster, random flips, confident flips",
}
# The defaults were chosen on these first tables of each list.
TUNED_ON = {"REGRESSION": 3, "CLASSIFICATION": 2}


class Solved(BaseEstimator):
    def __init__(self, name, problem):
        self.name, self.problem = name, problem

    def fit(self, X, y):
        self.w_ = BUILDERS[self.name].build().solve(self.problem(X, y, fit_intercept=True)).w
        return self

    def predict(self, X):
        return X @ self.w_[:-1] + self.w_[-1]

    def predict_proba(self, X):
        return expit(np.outer(self.predict(X), [-1, 1]))


def compare(kind, names, others):
    classify, first = kind == "CLASSIFICATION", TUNED_ON[kind]
    listed = getattr(tables, kind)[first:] if others else getattr(tables, kind)[:first]
    chosen = {name: getattr(attacks, kind)[name] for name in ATTACKS[kind].split(", ")}
    models = [getattr(peers, kind)["ordinary"]]
    models += [Solved(name, Logistic if classify else LeastSquares) for name in names]
    found = np.array(
        [accuracy.scores(*tables.load(*entry), models, chosen, classify) for entry in listed]
    )
    attacked = found[:, 1:].reshape(-1, len(models))
    table(
        [f"{kind.lower()}, {len(listed)} tables", "ordinary", *names],
        [
            ["median clean", *np.median(found[:, 0], axis=0)],
            ["worst clean", *found[:, 0].max(axis=0)],
            ["median attacked", *np.median(attacked, axis=0)],
            ["worst attacked", *attacked.max(axis=0)],
        ],
    )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--others", action="store_true", help="the other 29 tables, `evidence` only"
    )
    others = parser.parse_args().others
    for kind in ATTACKS:
        compare(kind, ["whitened, `evidence`"] if others else list(BUILDERS), others)
