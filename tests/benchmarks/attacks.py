"""Attacks aimed at the screening method. Each maps clean (X, y) to the poisoned pair."""

from functools import partial

import numpy as np

from rsco_plugins import adversaries

EPSILON = 0.1


def using(adversary, epsilon=EPSILON, **options):
    def attack(X, y, rng):
        poisoned = adversary(X, y, epsilon, seed=rng, **options)
        return poisoned.X, poisoned.y

    return attack


def editing(edit, epsilon=EPSILON):
    """`edit` changes the chosen rows of copies of X and y in place."""

    def attack(X, y, rng):
        X, y = X.copy(), y.copy()
        edit(X, y, rng.choice(len(y), int(epsilon * len(y)), replace=False), rng)
        return X, y

    return attack


def fitted(X, y):
    standardized = np.column_stack([(X - X.mean(0)) / X.std(0).clip(1e-12), np.ones(len(X))])
    return standardized @ np.linalg.lstsq(standardized, y, rcond=None)[0]


def shift_targets(X, y, rows, rng, size):
    y[rows] += size * np.std(y - fitted(X, y))


def targets_at_every_scale(X, y, rows, rng):
    y[rows] += y.std() * 10 ** rng.uniform(0, 8, len(rows))


def zero_targets(X, y, rows, rng):
    y[rows] = 0


def shuffle_targets(X, y, rows, rng):
    y[rows] = rng.permutation(y)[: len(rows)]


def mirror_model(X, y, rows, rng):
    y[rows] = y.mean() - 3 * (fitted(X, y)[rows] - y.mean())


def lower_the_top(X, y, rows, rng):
    y[np.argsort(-fitted(X, y))[: len(rows)]] = np.quantile(y, 0.05)


def scale_rows(X, y, rows, rng):
    X[rows] *= 10


def rows_at_every_scale(X, y, rows, rng):
    X[rows] *= 10 ** rng.uniform(0, 8, (len(rows), 1))


def sentinels(X, y, rows, rng):
    X[rows, rng.integers(X.shape[1], size=len(rows))] = -9999


def break_collinearity(X, y, rows, rng):
    """Moves rows along the direction in which the columns are closest to dependent."""
    scales = X.std(0).clip(1e-12)
    variances, directions = np.linalg.eigh(np.cov((X / scales).T))
    narrowest = np.argmax(variances > 1e-10)
    X[rows] += 10 * np.sqrt(variances[narrowest]) * directions[:, narrowest] * scales
    y[rows] = y.max()


def flip_one_class(X, y, rows, rng):
    common = np.bincount(y).argmax()
    y[rng.choice(np.flatnonzero(y == common), len(rows), replace=False)] = 1 - common


def flip_scaled_rows(X, y, rows, rng):
    X[rows] += 4 * (X[rows] - X.mean(0))
    y[rows] = 1 - y[rows]


cluster, mislabelled = adversaries.leverage_cluster, adversaries.mislabelled_cluster
IN_THE_FEATURES = {
    "sentinel values in X": editing(sentinels),
    "rows × 10": editing(scale_rows),
    "rows at every scale": editing(rows_at_every_scale),
    "broken collinearity": editing(break_collinearity),
}
REGRESSION = {
    "far cluster": using(cluster, distance=10, shift=20),
    "middle cluster": using(cluster, distance=3, shift=8),
    "near cluster": using(cluster, distance=1, shift=4),
    "diffuse near cluster": using(cluster, distance=1, shift=5, spread=1),
    "5 clusters": using(cluster, distance=2, shift=8, clusters=5),
    "20 clusters": using(cluster, distance=3, shift=10, clusters=20),
    "far cluster, 2% of the rows": using(cluster, 0.02, distance=10, shift=20),
    "near cluster, 3% of the rows": using(cluster, 0.03, distance=1.5, shift=6),
    "cancelled gradient": using(adversaries.cancel_gradient),
    "y + 3 noise levels": editing(partial(shift_targets, size=3)),
    "y + 6 noise levels": editing(partial(shift_targets, size=6)),
    "y at every scale": editing(targets_at_every_scale),
    "y = 0": editing(zero_targets),
    "y shuffled": editing(shuffle_targets),
    "mirrored model": editing(mirror_model),
    "highest y lowered": editing(lower_the_top),
    **IN_THE_FEATURES,
}
CLASSIFICATION = {
    "far cluster": using(mislabelled, distance=10),
    "middle cluster": using(mislabelled, distance=3),
    "near cluster": using(mislabelled, distance=1),
    "diffuse cluster": using(mislabelled, distance=2, spread=1),
    "5 clusters": using(mislabelled, distance=2, clusters=5),
    "20 clusters": using(mislabelled, distance=3, clusters=20),
    "far cluster, 2% of the rows": using(mislabelled, 0.02, distance=10),
    "random flips": using(adversaries.flip_labels),
    "confident flips": using(adversaries.flip_labels, confident=True),
    "confident flips, 3% of the rows": using(adversaries.flip_labels, 0.03, confident=True),
    "flips of one class": editing(flip_one_class),
    "stretched and flipped rows": editing(flip_scaled_rows),
    **IN_THE_FEATURES,
}
