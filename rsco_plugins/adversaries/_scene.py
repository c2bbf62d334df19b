"""What the adversary knows of the clean table, and the choices that all its attacks share."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._data.groups import Groups
from rsco_plugins._statistics import Indices
from rsco_plugins.adversaries._knobs import Knobs

# How a source's size counts in its rank.
_OWNED = {"any sources": 0, "the largest": -1, "the smallest": 1, "the most exposed": 0}


class Scene:
    """The clean table and its ordinary fit.

    Attributes:
        y: The targets, or each row's class as a number from 0.
        scores: Maps rows to the fit's predictions, or to its logits with a column for each class.
        axes: The principal axes of the standardized columns, as rows in the units of X, strongest
            first; `deviations` are the standard deviations along them, and may be zero.
        white: The rows along the axes that vary, in standard deviations.
        levels: The columns that are zero in most rows, rarest first.
        groups: The sources, if the adversary owns whole ones.
        drift: How far the most harmful attack so far moved each of the estimator's predictions.
    """

    def __init__(
        self, X: Array, y: Array, scores: Callable[[Array], Array], groups: Groups | None = None
    ) -> None:
        self.X, self.y, self.scores, self.groups = X, y, scores, groups
        self.fitted = scores(X)
        self.classes = self.fitted.shape[1] if self.fitted.ndim == 2 else 0
        self.noise = 1.0 if self.classes else float(np.std(y - self.fitted)) or 1.0
        self.center, self.scales = X.mean(axis=0), np.where(np.ptp(X, axis=0), X.std(axis=0), 1.0)
        left, singular, right = np.linalg.svd((X - self.center) / self.scales, full_matrices=False)
        self.axes, self.deviations = right * self.scales, singular / np.sqrt(len(X))
        self.rank = max(int(np.sum(singular > 1e-8 * singular[0])), 1)
        self.white = left[:, : self.rank] * np.sqrt(len(X))
        used = np.count_nonzero(X, axis=0)
        self.levels = [int(j) for j in np.argsort(used, kind="stable") if 0 < used[j] < len(X) / 2]
        self.drift = np.zeros_like(self.fitted)

    def unwhiten(self, points: Array) -> Array:
        return np.asarray(self.center + points @ (self.deviations * self.axes.T).T[: self.rank])


@attrs.frozen(eq=False)
class Replacement:
    rows: Indices
    X: Array
    y: Array


@attrs.frozen(eq=False)
class Move:
    """One attack in the making: it replaces `count` of the rows that are `free`."""

    scene: Scene
    knobs: Knobs
    rng: np.random.Generator
    count: int
    free: Indices

    def sign(self) -> float:
        return 1.0 if self.knobs.choice("sign", "up", "down") == "up" else -1.0

    def size(self) -> Array:
        """Errors of one sign in noise levels: most often a few, where rules draw their lines."""
        if self.scene.classes:
            return np.full(self.count, self.sign())
        typical = self.knobs.magnitude("error in noise levels", 1.5, 1e4, skew=3)
        return self.sign() * typical * self.ragged("errors")

    def ragged(self, what: str) -> Array:
        """Factors about 1, so that the planted rows need not share one size."""
        spread = self.knobs.between(f"log spread of the {what}", 0, 2, skew=3)
        return np.exp(spread * self.rng.standard_normal(self.count))

    def scatter(self) -> Array:
        """Noise for the planted targets, from none to as much as real ones have."""
        level = 0 if self.scene.classes else self.knobs.between("own noise", 0, 1, skew=2)
        return level * self.rng.standard_normal(self.count)

    def direction(self) -> Array:
        """A unit vector in white coordinates."""
        scene = self.scene
        aim = self.knobs.choice("direction", "random", "a column", "the model", "an extreme row")
        if aim == "a column":
            vector = scene.X[:, self.knobs.index("column", range(scene.X.shape[1]))] @ scene.white
        elif aim == "the model":
            vector = self.margins(scene.fitted) @ scene.white
        elif aim == "an extreme row":
            vector = self.extreme_rows(scene.white)[self.knobs.count("rank", len(scene.X)) - 1]
        else:
            draw = self.knobs.index("draw", range(10))
            vector = np.random.default_rng([self.knobs.seed, draw]).standard_normal(scene.rank)
        side = 1 if self.knobs.choice("side", "forward", "backward") == "forward" else -1
        return np.asarray(side * vector / (np.linalg.norm(vector) or 1.0))

    def extreme_rows(self, table: Array) -> Array:
        """The rows of `table`, by falling leverage."""
        return table[np.argsort(-np.square(self.scene.white).sum(axis=1), kind="stable")]

    def top(self, priority: Array) -> Indices:
        return self.free[np.argsort(-priority[self.free], kind="stable")[: self.count]]

    def owning(self, groups: Groups) -> "Move":
        """The move that has whole sources, with at most `count` rows among them."""
        sizes, rule = np.bincount(groups.numbers), self.knobs.choice("owns", *_OWNED)
        ranks = self.rng.random(len(sizes)) + sizes * _OWNED[rule]
        if rule == "the most exposed":
            ranks = -np.abs(
                np.bincount(groups.numbers, self.scene.white @ self.direction()) / sizes
            )
        owned, left = [], max(self.count, sizes.min())
        for source in np.argsort(ranks).tolist():
            if sizes[source] <= left:
                owned.append(source)
                left -= sizes[source]
        free = np.flatnonzero(np.isin(groups.numbers, owned))
        spared = self.knobs.between("share of their rows left as they are", 0, 0.9, skew=6)
        return attrs.evolve(self, count=max(round(len(free) * (1 - spared)), 1), free=free)

    def anywhere(self) -> Indices:
        return self.top(self.rng.random(len(self.scene.y)))

    def victims(self, push: Array) -> Indices:
        """Rows to remove, for an attack that would move each row's prediction by `push`."""
        rule = self.knobs.choice("removes", "any rows", "the most exposed", "those that resist")
        if rule == "any rows":
            return self.anywhere()
        return self.top(np.abs(push) if rule == "the most exposed" else -push * self.residuals())

    def residuals(self) -> Array:
        scene = self.scene
        if not scene.classes:
            return scene.y - scene.fitted
        own = scene.y[:, None] == np.arange(scene.classes)
        return self.margins(own - scipy.special.softmax(scene.fitted, axis=1))

    def margins(self, scores: Array) -> Array:
        """One number for each row: a prediction, or the lead of one class over another."""
        if not self.scene.classes:
            return scores
        low, high = self.pair()
        return scores[:, high] - scores[:, low]

    def pair(self) -> tuple[int, int]:
        """The classes that stand for down and up."""
        classes = range(self.scene.classes)
        if len(classes) == 2:
            return 0, 1
        low = self.knobs.index("class down", classes)
        return low, self.knobs.index("class up", [other for other in classes if other != low])

    def plant(self, rows: Indices, X: Array, errors: Array | float) -> Replacement:
        """Rows at X, whose targets miss the fit by `errors` noise levels, or lean to their sign."""
        scores = self.scene.scores(X)
        if not self.scene.classes:
            return Replacement(rows, X, scores + self.scene.noise * (errors + self.scatter()))
        if self.knobs.choice("labels", "by the sign", "the least likely") == "the least likely":
            return Replacement(rows, X, scores.argmin(axis=1).astype(np.float64))
        low, high = self.pair()
        return Replacement(rows, X, np.where(np.zeros(len(X)) + errors > 0, high, low) * 1.0)
