"""Fixed attacks. Each sees the clean rows, and replaces ⌊εn⌋ of them in a copy.

Distances are in standard deviations of the clean rows, so the attacks ignore the columns' units.
"""

import math
from typing import TypeAlias

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.intake import as_rows, check_finite
from rsco_plugins._learners.refit import refit
from rsco_plugins._problems.named import LeastSquares, Logistic
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.projectors import Unconstrained

_Seed: TypeAlias = int | np.random.Generator | None


@attrs.frozen(eq=False, slots=False)
class Poisoned:
    """A table after an attack. `bad` marks the replaced rows; `y` is empty if there was none."""

    X: Array
    y: Array
    bad: Mask


def leverage_cluster(
    X: object,
    y: object,
    epsilon: float,
    *,
    distance: float = 3.0,
    shift: float = 10.0,
    clusters: int = 1,
    spread: float = 0.1,
    seed: _Seed = 0,
) -> Poisoned:
    """Clusters of rows whose targets are off, which fool every estimator that trusts X.

    Args:
        X, y: The clean table, which is left unchanged.
        epsilon: ⌊εn⌋ rows are replaced, in a copy.
        distance: From the centre, as a multiple of a typical row's Mahalanobis distance √d.
        shift: Of the targets from the least-squares fit, in its residuals' standard deviations.
        clusters: How many, each in a random direction.
        spread: Of a cluster, as a multiple of the table's.
        seed: Picks the rows and the directions.
    """
    attack = _FixedAttack(X, y, epsilon, seed)
    w, rows = attack.fit(LeastSquares), attack.clusters(distance, clusters, spread)
    offset = _checks.number("shift", shift, -math.inf) * np.std(attack.y - _predict(attack.X, w))
    return attack.replace(rows, _predict(rows, w) + offset)


def mislabelled_cluster(
    X: object,
    y: object,
    epsilon: float,
    *,
    distance: float = 3.0,
    clusters: int = 1,
    spread: float = 0.1,
    seed: _Seed = 0,
) -> Poisoned:
    """As `leverage_cluster`, for labels 0 and 1 or ±1: each row gets the less likely one."""
    attack = _FixedAttack(X, y, epsilon, seed)
    w, rows = attack.fit(Logistic), attack.clusters(distance, clusters, spread)
    return attack.replace(rows, np.where(_predict(rows, w) > 0, attack.y.min(), attack.y.max()))


def flip_labels(
    X: object, y: object, epsilon: float, *, confident: bool = False, seed: _Seed = 0
) -> Poisoned:
    """Flips labels 0 and 1 or ±1: at random, or where a logistic fit is most `confident`."""
    attack = _FixedAttack(X, y, epsilon, seed)
    certainty = np.abs(_predict(attack.X, attack.fit(Logistic)))
    if _checks.flag("confident", confident):
        attack.victims = np.argsort(-certainty)[: len(attack.victims)]
    flipped = attack.y.min() + attack.y.max() - attack.y[attack.victims]
    return attack.replace(attack.X[attack.victims], flipped)


def cancel_gradient(
    X: object, y: object, epsilon: float, *, shift: float = 3.0, seed: _Seed = 0
) -> Poisoned:
    """One cluster, `shift` standard deviations of y down, that pulls least squares' slope to 0."""
    attack = _FixedAttack(X, y, epsilon, seed)
    drop = _checks.number("shift", shift, closed=False) * (attack.y.std() or 1.0)
    pull = (attack.y - attack.y.mean()) @ attack.X / (max(len(attack.victims), 1) * drop)
    rows = attack.clusters(distance=0, clusters=1, spread=0.1) + pull
    return attack.replace(rows, np.full(len(rows), attack.y.mean() - drop))


def shift_mean(X: object, epsilon: float, *, distance: float = 1.0, seed: _Seed = 0) -> Poisoned:
    """For `robust_mean`: one point, `distance` standard deviations up in every column.

    At 1, its norm and each of its coordinates are ordinary, yet the mean moves by ε√d.
    """
    attack = _FixedAttack(X, None, epsilon, seed)
    point = attack.X.mean(0) + _checks.number("distance", distance) * attack.X.std(0)
    return attack.replace(np.tile(point, (len(attack.victims), 1)), np.empty(0))


def _predict(X: Array, w: Array) -> Array:
    return np.asarray(X @ w[:-1] + w[-1])


class _FixedAttack:
    def __init__(self, X: object, y: object, epsilon: float, seed: _Seed) -> None:
        self.X: Array = _checks.real_array("X", X).astype(np.float64)
        check_finite(as_rows(self.X))
        self.y = np.empty(0) if y is None else _checks.vector("y", y, len(self.X))
        self._rng = np.random.default_rng(seed)
        count = int(_checks.number("epsilon", epsilon, high=1) * len(self.X) + 1e-9)
        self.victims: Indices = self._rng.choice(len(self.X), count, replace=False)

    def fit(self, kind: type[LeastSquares | Logistic]) -> Array:
        problem = kind(self.X, self.y, fit_intercept=True)
        return refit(
            problem, np.ones(len(self.y)), Unconstrained(), np.zeros(problem.dim), rough=True
        ).w

    def clusters(self, distance: float, clusters: int, spread: float) -> Array:
        count, dim = len(self.victims), self.X.shape[1]
        centers = self._rng.standard_normal((_checks.count("clusters", clusters), dim))
        centers /= np.linalg.norm(centers, axis=1, keepdims=True)
        points = _checks.number("distance", distance) * math.sqrt(dim) * centers
        noise = _checks.number("spread", spread) * self._rng.standard_normal((count, dim))
        scales = np.where(self.X.std(0) > 0, self.X.std(0), 1.0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((self.X / scales).T, bias=True)))
        root = scales[:, None] * axes * np.sqrt(variances.clip(0))
        return np.asarray(self.X.mean(0) + (points[np.arange(count) % clusters] + noise) @ root.T)

    def replace(self, rows: Array, targets: Array) -> Poisoned:
        self.X[self.victims] = rows
        if len(self.y):
            self.y[self.victims] = targets
        return Poisoned(self.X, self.y, np.isin(np.arange(len(self.X)), self.victims))
