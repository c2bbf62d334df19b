"""Poisons real tables in many ways, and scores each estimator on clean test rows.

A score is the test loss over that of the ordinary fit to the clean rows, so 1 means no damage.
It is the median of three splits.
"""

import argparse
import warnings

import attacks
import numpy as np
import peers
import tables
from joblib import Parallel, delayed
from report import table
from sklearn.base import clone
from sklearn.metrics import log_loss

SEEDS = range(3)


def loss(model, train, test, classify):
    X, y = test
    with warnings.catch_warnings(action="ignore"):
        model = clone(model).fit(*train)
    if classify:
        return log_loss(y, model.predict_proba(X)[:, 1].clip(1e-4, 1 - 1e-4))
    return np.mean((model.predict(X) - y) ** 2)


def scores(X, y, models, named_attacks, classify, seeds=SEEDS):
    """An array with a row for clean data and for each attack, and a column for each model."""
    ordinary = (peers.CLASSIFICATION if classify else peers.REGRESSION)["ordinary"]
    found = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        rows, others = np.split(rng.permutation(len(y)), [int(0.7 * len(y))])
        clean, test = (X[rows], y[rows]), (X[others], y[others])
        trains = [clean, *(attack(*clean, rng) for attack in named_attacks.values())]
        losses = [[loss(model, train, test, classify) for model in models] for train in trains]
        found.append(np.array(losses) / loss(ordinary, clean, test, classify))
    return np.median(found, axis=0)


def compare(listed, models, named_attacks, classify):
    jobs = (
        delayed(scores)(*tables.load(*entry), list(models.values()), named_attacks, classify)
        for entry in listed
    )
    found = np.array(Parallel(n_jobs=-1)(jobs))
    clean, attacked = found[:, 0], found[:, 1:].reshape(-1, len(models))
    table(
        [f"{len(listed)} tables, {len(named_attacks)} attacks", *models],
        [
            ["worst clean", *clean.max(axis=0)],
            ["median attacked", *np.median(attacked, axis=0)],
            ["90th percentile attacked", *np.quantile(attacked, 0.9, axis=0)],
            ["worst attacked", *attacked.max(axis=0)],
        ],
    )
    rows = [
        [
            name,
            *(f"{np.median(column):.3g} / {column.max():.3g}" for column in by_model.T),
            listed[by_model[:, -1].argmax()][1],
        ]
        for name, by_model in zip(["none", *named_attacks], found.swapaxes(0, 1), strict=True)
    ]
    table(["attack: median / worst table", *models, "rsco's worst"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="score rsco alone")
    alone = parser.parse_args().no_peers
    for kind in ("REGRESSION", "CLASSIFICATION"):
        models = {k: m for k, m in getattr(peers, kind).items() if k == "rsco" or not alone}
        compare(getattr(tables, kind), models, getattr(attacks, kind), kind == "CLASSIFICATION")
