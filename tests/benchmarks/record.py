"""Records what screening answers on seeded tables, to show that a change of the code changes none.

Run `record.py write` before the change, and `record.py compare` after each step. A record holds
for one machine and one set of libraries, so it is no test, and is not kept in the repository.
"""

import argparse
import functools
import itertools
import pickle
import sys
import warnings
from pathlib import Path

import dask.array
import everyday
import everyday_labels
import numpy as np
import pandas as pd
import scipy
import tables
from joblib import Parallel, delayed
from sklearn.datasets import load_digits

from rsco_core import Solver
from rsco_plugins import CustomProblem, LinearProblem, adversaries
from rsco_plugins.projectors import Box
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

DEFAULT_FILE = Path(__file__).parents[2] / "build/record.pickle"
ROUNDING = 1e-6


def gaussian(rng, n, d):
    X = rng.standard_normal((n, d))
    return X, X @ np.linspace(1, -0.5, d) / np.sqrt(d) * 2


def everyday_regression(name, fault, rng):
    P, truth, size = everyday.population(name)
    rows, best = rng.choice(len(P), size, replace=False), everyday.least_squares(P, truth, P)
    X, y = everyday.spoiled(fault, P[rows], truth[rows], best[rows], round(0.07 * size), rng)
    return RobustRegressor(), X, y, {}


def everyday_classes(name, fault, rng):
    P, truth, size = everyday_labels.population(name)
    rows = rng.choice(len(P), size, replace=False)
    best = RobustClassifier(0, alpha=1e-3).fit(P, truth).predict_proba(P[rows])
    X, y = everyday_labels.spoiled(fault, P[rows], truth[rows], best, round(0.07 * size), rng)
    return RobustClassifier(alpha=1e-3), X, y, {}


def real(entry, epsilon, is_attacked, rng):
    X, y = (part[:1500] for part in tables.load(*entry))
    of_labels, seed = entry in tables.CLASSIFICATION, int(rng.integers(1000))
    if is_attacked:
        attack = adversaries.mislabelled_cluster if of_labels else adversaries.leverage_cluster
        bad = attack(X, y, 0.8 * epsilon, seed=seed)
        X, y = bad.X, bad.y
    return (RobustClassifier if of_labels else RobustRegressor)(epsilon), X, y, {}


def family(loss, n, rng):
    (X, z), options = gaussian(rng, n, 4), {}
    means = np.exp(z / 3)
    match loss:
        case "poisson" | "negative-binomial":
            options["offset"] = np.log(rng.uniform(0.5, 2, n))
            y = rng.poisson(means * np.exp(options["offset"]) * rng.gamma(8, 1 / 8, n)) * 1.0
            options["offset"][-5:] = 40
        case "gamma":
            y = rng.gamma(3, means / 3)
        case "tweedie":
            y = rng.gamma(2, means) * (rng.random(n) < 0.4)
        case "binomial":
            options["precision"] = rng.integers(5, 30, n) * 1.0
            y = rng.binomial(options["precision"].astype(int), scipy.special.expit(z))
            y = np.where(np.arange(n) < n // 20, 0, y / options["precision"])
            return RobustRegressor(loss=loss), X, y, options
        case _:
            y = z + rng.standard_t(4, n)
    y[: n // 20] += 60
    return RobustRegressor(loss=loss, quantile=0.9 if loss == "quantile" else 0.5), X, y, options


def of_size(n, d, classes, store, rng):
    X, z = gaussian(rng, n, d)
    y, count = z + rng.standard_normal(n), n // 25
    if classes:
        y = np.digitize(3 * z + rng.logistic(size=n), np.linspace(-3, 3, classes + 1)[1:-1])
        y[:count] = (y[:count] + 1) % classes
    else:
        y[:count] += 8
    X[count : 2 * count], y[count : 2 * count] = 0.2 * X[:count] + np.linspace(2, -1, d), 0
    X[-count // 4 :, 0] = -999
    return (RobustClassifier if classes else RobustRegressor)(0.12, alpha=1e-3), store(X), y, {}


def text(n, model, rng):
    y, rates = rng.integers(2, size=n), np.full((2, 800), 0.01)
    rates[0, :40] = rates[1, 40:80] = 0.2
    X, count = rng.poisson(rates[y]), n // 30
    X[:count], y[:count] = rng.poisson(np.where(np.arange(800) < 20, 3, 0.01), (count, 800)), 1
    y[-count:] = 1 - y[-count:]
    return model, scipy.sparse.csr_array(X), y, {}


def frame(n, levels, model, rng):
    X, z = gaussian(rng, n, 3)
    town = (rng.zipf(1.5, n) - 1) % levels
    y = 20 + z + town % 3 + rng.standard_normal(n)
    X = pd.DataFrame(X, columns=[*"abc"]).assign(town=[f"t{k}" for k in town], flag=town % 5 == 0)
    X.loc[: n // 50, "b"], y[-n // 30 :] = 999.0, 60
    return model, X, y > 21 if isinstance(model, RobustClassifier) else y, {}


def odd(kind, rng):
    X, z = gaussian(rng, 600, 3)
    y, options, model = z + rng.standard_normal(600), {}, RobustRegressor()
    labels, classifier = y + rng.standard_normal(600) > 1, RobustClassifier(alpha=1e-3)
    y[:30], labels[:30] = y[:30] + 15, z[:30] < 0
    match kind:
        case "seven rows":
            X, y = X[29:36, :1], y[29:36]
        case "forty rows":
            X, y = X[27:67], y[27:67]
            X[-1] = 7
        case "too much dirt":
            y[:150] += 100
        case "many bad columns":
            X = np.c_[X, rng.standard_normal((600, 9))]
            X[rng.random(X.shape) < 0.015] = 500
        case "a third value":
            X[:, 2] = np.where(np.arange(600) < 30, rng.random(600), X[:, 2] > 0)
        case "a wild level":
            X[:, 2], y[:40] = np.arange(600) < 60, 1000 * rng.standard_normal(40)
        case "an extreme level":
            X[:, 2], y[-20:] = np.arange(600) >= 580, y[-20:] + 100
        case "a common code":
            X[:200, 1] = -999
        case "weights":
            options["sample_weight"] = rng.integers(0, 4, 600)
        case "precisions":
            options["precision"] = rng.lognormal(size=600)
        case "a box":
            model = RobustRegressor(projector=Box(lower=0))
        case "a lasso":
            model = RobustRegressor(alpha=0.1, l1_ratio=1)
        case "a filter of one's own":
            model = RobustRegressor(estimator="filtering")
        case "no epsilon":
            model = RobustRegressor(0)
        case "labels with weights":
            model, y, options = classifier, labels, {"sample_weight": rng.integers(0, 4, 600)}
        case "labels with an offset":
            model, y, options = classifier, labels, {"offset": np.where(z > 2.5, 1e4, z / 4)}
        case "labels with a third value":
            model, y = classifier, labels
            X[:, 2] = np.where(np.arange(600) < 30, rng.random(600), X[:, 2] > 0)
        case "balanced classes":
            model, y = classifier.set_params(class_weight="balanced"), labels
        case "a hinge":
            model, y = classifier.set_params(loss="hinge"), labels
        case "separated classes":
            model, y = RobustClassifier(), z > 0
        case "seven labels":
            model, X, y = classifier, X[:7], np.arange(7) % 2
        case "a backdoor":
            model, (X, y) = classifier, load_digits(return_X_y=True)
            rows = rng.choice(np.flatnonzero(y != 3), 70, replace=False)
            X[np.ix_(rows, [8, 56])], y[rows] = 16, 3
            X /= 16
    return model, X, y, options


ODD = """seven rows, forty rows, too much dirt, many bad columns, a third value, a wild level,
an extreme level, a common code, weights, precisions, a box, a lasso, a filter of one's own,
no epsilon, labels with weights, labels with an offset, labels with a third value,
balanced classes, a hinge, separated classes, seven labels, a backdoor"""


def built(kind, rng):
    """For the builder, in place of an estimator."""
    X, z = gaussian(rng, 500, 4)
    y = z + rng.standard_normal(500) + 20 * (np.arange(500) < 35)
    builder = Solver.builder().assume(epsilon=0.1).method("screening")
    if kind == "linear":
        return builder, LinearProblem(X, y, "huber")
    losses = {"losses": lambda w: (X @ w - y) ** 2 / 2} if kind == "with losses" else {}
    problem = CustomProblem(lambda w: (X @ w - y)[:, None] * X, 500, 4, **losses)
    return builder.iterations(1) if kind == "one round" else builder, problem


def chunked(X):
    return dask.array.from_array(X, chunks=(len(X) // 3 + 1, -1))


def cases():
    found = {}

    def add(name, make, *arguments):
        found[name] = functools.partial(make, *arguments)

    for name, fault in zip(
        [*everyday.NOISES, *everyday.REAL] * 2, itertools.cycle(["none", *everyday.FAULTS])
    ):
        add(f"{name}, {fault}", everyday_regression, name, fault)
    for name, fault in zip(
        [*everyday_labels.SIMULATED, *everyday_labels.REAL] * 2,
        itertools.cycle(["none", *everyday_labels.FAULTS]),
    ):
        add(f"labels of {name}, {fault}", everyday_classes, name, fault)
    for at, entry in enumerate(tables.REGRESSION[:12] + tables.CLASSIFICATION[:10]):
        name = f"{entry[1]}'s {entry[2]}{', attacked' * (at % 2 == 0)}"
        add(name, real, entry, 0.3 if at % 3 == 1 else 0.1, at % 2 == 0)
    for loss in ("huber", "quantile", "poisson", "negative-binomial", "gamma", "tweedie"):
        add(loss, family, loss, 800)
    add("binomial", family, "binomial", 800)
    add("poisson, large", family, "poisson", 15_000)
    stores = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "Dask": chunked}
    for classes in (0, 2, 4):
        for n, d, store in [
            *[(150, 100, "dense"), (700, 6, "sparse"), (20_000, 6, "dense")],
            *[(900, 6, "Dask"), (15_000, 6, "Dask")],
        ]:
            add(f"{n} × {d}, {store}, {classes} classes", of_size, n, d, classes, stores[store])
    for model in (RobustRegressor(alpha=1e-3), RobustClassifier(alpha=1e-3)):
        kind = type(model).__name__
        for n in (1500, 18_000):
            add(f"{n} texts, {kind}", text, n, model)
        for n, levels in ((800, 8), (1500, 90), (20_000, 40)):
            add(f"a frame of {n} rows and {levels} towns, {kind}", frame, n, levels, model)
    for kind in ODD.replace("\n", " ").split(", "):
        add(kind, odd, kind)
    for kind in ("gradients alone", "with losses", "one round", "linear"):
        add(f"builder, {kind}", built, kind)
    return found


def answer(make, seed):
    with warnings.catch_warnings(action="ignore"):
        made = make(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = solved(*made) if len(made) == 2 else fitted(*made)
    return found | {"warnings": sorted(str(each.message) for each in caught)}


def solved(builder, problem):
    result = builder.build().solve(problem)
    kept = [step.kept for step in result.history]
    return {"weights": result.weights, "w": result.w, "kept": kept, **result.constants}


def fitted(model, X, y, options):
    model.fit(X, y, **options)
    return {
        "weights": model.weights_,
        "w": np.append(model.coef_, model.intercept_),
        "contamination": model.contamination_,
        "confusion": getattr(model, "confusion_", 0),
        "guarantee": [model.guarantee_.statement, *model.guarantee_.caveats],
        "reasons": [*model.report(X, y, **options)["reason"].sort_index()],
    }


def differences(before, now):
    for name in sorted({*before, *now}):
        old, new = (np.asarray(each.get(name, [])) for each in (before, now))
        if "U" in (old.dtype.kind, new.dtype.kind):
            if old.tolist() != new.tolist():
                changed = [
                    [*{*a.tolist()} - {*b.tolist()}][:2] for a, b in ((old, new), (new, old))
                ]
                yield f"{name} lost {changed[0]} and gained {changed[1]}"
        elif old.shape != new.shape:
            yield f"{name} has shape {new.shape}, not {old.shape}"
        elif (gap := np.abs(old - new).max(initial=0)) > ROUNDING * np.abs(old).max(initial=1):
            yield f"{name} moved by {gap:.2g}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["write", "compare"])
    parser.add_argument("--file", type=Path, default=DEFAULT_FILE)
    options, listed = parser.parse_args(), cases()
    jobs = (delayed(answer)(make, [*name.encode()]) for name, make in listed.items())
    answers = dict(zip(listed, Parallel(-1)(jobs), strict=True))
    if options.action == "write":
        options.file.parent.mkdir(exist_ok=True)
        options.file.write_bytes(pickle.dumps(answers))
        print(f"Recorded {len(answers)} tables.")
    else:
        record = pickle.loads(options.file.read_bytes())
        changes = {name: [*differences(record[name], answers[name])] for name in record}
        for name in filter(changes.get, changes):
            print(name, *changes[name], sep="\n  ")
        print(f"{sum(map(bool, changes.values()))} of {len(record)} tables differ.")
        sys.exit(any(changes.values()))
