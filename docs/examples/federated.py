"""Trains a classifier of digits across 20 clients with unlike data, four of whom are liars.

The digits are by Alpaydin and Kaynak, from the UCI repository, as scikit-learn ships them.
"""

import numpy as np
from scipy.special import softmax
from sklearn.datasets import load_digits

from rsco_plugins import robust_mean

HONEST, LIARS = 16, 4
pixels, digit = load_digits(return_X_y=True)
X, Y = np.column_stack([pixels / 16, np.ones(len(pixels))]), np.eye(10)[digit]
rng = np.random.default_rng(0)
held_out = rng.random(len(X)) < 0.3
# Each digit goes mostly to a few clients.
owner = np.array([rng.choice(HONEST, p=p) for p in rng.dirichlet([0.5] * HONEST, 10)[digit]])
clients = [(owner == client) & ~held_out for client in range(HONEST)]

lies = {
    "no lie": lambda updates: updates.mean(axis=0),
    "reversed": lambda updates: -5 * updates.mean(axis=0),
    "a little": lambda updates: updates.mean(axis=0) + 1.5 * updates.std(axis=0),
    "NaN": lambda updates: np.full(updates.shape[1], np.nan),
}
servers = {
    "mean": lambda updates: updates.mean(axis=0),
    "median": lambda updates: np.median(updates, axis=0),
    "robust_mean": lambda updates: robust_mean(updates, 0.2, non_finite="drop"),
}


def accuracy(server, lie):
    W = np.zeros((X.shape[1], 10))
    for _ in range(100):
        errors = softmax(X @ W, axis=1) - Y
        updates = np.array([(X[own].T @ errors[own]).ravel() / own.sum() for own in clients])
        W -= server(np.vstack([updates, *[lie(updates)] * LIARS])).reshape(W.shape)
    return np.mean((X @ W).argmax(axis=1)[held_out] == digit[held_out])


print(f"{'':8}", *(f"{name:>11}" for name in servers))
for name, lie in lies.items():
    print(f"{name:8}", *(f"{accuracy(server, lie):11.0%}" for server in servers.values()))
