"""`robust_mean` beside ByzFL's aggregators, on the updates of unlike clients under attack.

It needs `pip install byzfl`, which brings PyTorch.
"""

import argparse
import timeit
import tracemalloc
from functools import partial

import byzfl
import numpy as np
from report import table
from scipy.special import softmax
from sklearn.datasets import load_digits

from rsco_plugins import robust_mean

PIXELS, DIGIT = load_digits(return_X_y=True)
X, Y = np.column_stack([PIXELS / 16, np.ones(len(PIXELS))]), np.eye(10)[DIGIT]
DIM = 10 * X.shape[1]
SIZES = [(20, 2), (20, 4), (20, 6), (50, 10)]


def digits(concentration, steps, count, rng):
    """Softmax gradients after some steps of training. Each client has its own mix of classes."""
    W = np.zeros((X.shape[1], 10))
    for _ in range(steps):
        W -= 0.5 * X.T @ (softmax(X @ W, axis=1) - Y) / len(X)
    errors, updates = softmax(X @ W, axis=1) - Y, []
    for mix in rng.dirichlet([concentration] * 10, count):
        own = rng.choice(len(X), 60, p=mix[DIGIT] / mix[DIGIT].sum())
        updates.append((X[own].T @ errors[own]).ravel() / len(own))
    return np.array(updates)


def gaussian(places, count, rng):
    """Noise around `places`, which are in a few random directions."""
    places = places(count, rng)
    noise = rng.standard_normal((count, DIM))
    return 0.3 + 0.3 * noise + places @ rng.standard_normal((places.shape[1], DIM))


CLIENTS = {
    "digits, mixed": partial(digits, 1.0, 0),
    "digits, one or two each": partial(digits, 0.1, 0),
    "digits, late in training": partial(digits, 0.3, 100),
    "Gaussian": partial(gaussian, lambda n, rng: np.zeros((n, 1))),
    "along one line": partial(gaussian, lambda n, rng: rng.standard_normal((n, 1))),
    "two camps": partial(gaussian, lambda n, rng: np.arange(n)[:, None] < 0.3 * n),
}


def aggregators(liars):
    mix, trim = byzfl.NNM(liars), byzfl.TrMean(liars)
    geometric = byzfl.GeometricMedian(nu=1e-6, T=20)  # Its default of 3 steps does not converge.
    return {
        "median": byzfl.Median(),
        "trimmed": trim,
        "Krum": byzfl.Krum(liars),
        "geometric": geometric,
        "NNM, trimmed": lambda updates: trim(mix(updates)),
        "NNM, geometric": lambda updates: geometric(mix(updates)),
        "rsco": lambda updates: robust_mean(updates, liars / len(updates)),
    }


def radius(honest):
    return np.sqrt(honest.var(axis=0).sum())


def error(aggregate, honest, lies):
    found = aggregate(np.vstack([honest, lies]))
    return np.linalg.norm(found - honest.mean(axis=0)) / radius(honest)


def searched(aggregate, honest, liars, rng, steps=300):
    """Climbs over the direction, the distance and the scatter of the lies, from several starts."""
    mean, noise = honest.mean(axis=0), rng.standard_normal((liars, DIM)) / np.sqrt(DIM)
    offsets = honest - mean
    axes = np.linalg.svd(offsets, full_matrices=False)[2][:3]
    far = offsets[np.argsort(-np.linalg.norm(offsets, axis=1))[:liars]]
    ways = np.vstack([axes, far[0], far.mean(axis=0), mean, honest.std(axis=0), noise[0]])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)

    def harm(knobs):
        *mix, scatter, stretch = knobs
        along = np.outer(1 + stretch * np.linspace(-1, 1, liars), mix @ ways)
        return error(aggregate, honest, mean + radius(honest) * (along + scatter * noise))

    unit = np.eye(len(ways), len(ways) + 2)
    starts = [size * way for way in (*unit, *-unit) for size in (0.6, 1, 1.5, 2.5, 20)]
    worst, knobs = max(((harm(start), start) for start in starts), key=lambda pair: pair[0])
    for step in np.geomspace(0.2, 0.02, steps):
        trial = knobs + step * np.linalg.norm(knobs) * rng.standard_normal(len(knobs)) / 2
        if np.linalg.norm(trial) < 1e3 and (found := harm(trial)) > worst:
            worst, knobs = found, trial
    return worst


def errors(aggregate, honest, liars, rng):
    strengths = np.geomspace(0.1, 30, 25)
    attacks = {
        "sign flip": [byzfl.SignFlipping()],
        "a little is enough": [byzfl.ALittleIsEnough(t) for t in (*strengths, *-strengths)],
        "inner product": [byzfl.InnerProductManipulation(t) for t in strengths],
        "mimic": [byzfl.Mimic(client) for client in range(len(honest))],
    }
    found = {
        name: max(error(aggregate, honest, [attack(honest)] * liars) for attack in variants)
        for name, variants in attacks.items()
    }
    found["searched"] = searched(aggregate, honest, liars, rng)
    return {**found, "worst": max(found.values())}


def accuracy(seed):
    names, by_attack, rows = list(aggregators(1)), {}, []
    for kind, draw in CLIENTS.items():
        worst = []
        for n, liars in SIZES:
            rng = np.random.default_rng([seed, n, liars])
            everyone = draw(n, rng)
            found = [
                {"none": error(aggregate, everyone, everyone[:0])}
                | errors(aggregate, everyone[liars:], liars, np.random.default_rng(seed))
                for aggregate in aggregators(liars).values()
            ]
            worst.append([each["worst"] for each in found])
            for attack in found[0]:
                by_attack.setdefault(attack, []).append([each[attack] for each in found])
        ratios = [f"{each[-1] / min(each[:-1]):.2f}" for each in worst]
        rows.append([kind, *np.mean(worst, axis=0), ", ".join(ratios)])
    table(["Attack", *names], [[name, *np.mean(each, axis=0)] for name, each in by_attack.items()])
    table(["Worst attack", *names, "rsco over the best peer, by size"], rows)


def cost():
    def seconds(action):
        return min(timeit.repeat(action, number=1, repeat=5))

    rows = []
    for n in (20, 100):
        updates = np.random.default_rng(0).standard_normal((n, 200_000), np.float32)
        updates[: n // 10] += 1
        wide, ours = updates.astype(np.float64), partial(robust_mean, updates, 0.2)
        tracemalloc.start()
        ours()
        memory = tracemalloc.get_traced_memory()[1] / updates.nbytes
        tracemalloc.stop()
        time = seconds(ours)
        rows.append([f"{n} × 200,000", time, time / seconds(partial(np.dot, wide, wide.T)), memory])
    table(["float32", "seconds", "over `X @ X.T` in float64", "extra memory over X's"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3)
    seed = parser.parse_args().seed
    cost()
    accuracy(seed)
