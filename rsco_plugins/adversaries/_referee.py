"""Scores an estimator on attacked tables. This is the part that needs scikit-learn."""

from typing import TypeAlias

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import column_or_1d, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.groups import Groups
from rsco_plugins._statistics import Mask
from rsco_plugins.adversaries._coding import Coding
from rsco_plugins.sklearn._settings import takes_groups

Targets: TypeAlias = "np.ndarray[tuple[int, ...], np.dtype[np.generic[object]]]"

_LEAST_PROBABILITY = 1e-4
# Against the default penalty, rows of this weight give a logistic fit that is all but unpenalized.
_ROW_WEIGHT = 1e4


class Referee:
    """Holds the clean table as numbers, with each class as its number from 0."""

    def __init__(
        self,
        estimator: object,
        reference: object,
        train: tuple[object, object],
        test: tuple[object, object],
        groups: object = None,
    ) -> None:
        self._estimator: Pipeline = clone(estimator)
        self._reference, self._coding = reference, Coding(train[0])
        self._classes = np.unique(np.asarray(train[1])) if is_classifier(estimator) else None
        self._by_probability = hasattr(estimator, "predict_proba")
        self.X, self.y = self._encode(*train)
        self._test_table, (self._test_X, self._test_y) = test[0], self._encode(*test)
        self.groups = None if groups is None else Groups.of(groups, len(self.y))
        self._keyword = _keyword_for_groups(self._estimator) if self.groups else ""
        self._clean_model = self.fit(self.X, self.y)
        self._ordinary = self._fit_ordinary(self.X, self.y)

        parts = [self._estimator, *self._estimator.get_params().values()]
        tags = [get_tags(part) for part in parts if isinstance(part, BaseEstimator)]
        bounded = any(tag.target_tags.positive_only for tag in tags)
        self.lowest_target = float(self.y.min()) if bounded else -np.inf
        # A perfect reference would make any rounding error an infinite score.
        least = 1e-20 * np.mean(self.y**2) + 1e-300 if self._classes is None else 0.0
        if self._classes is not None and not self._by_probability:
            least = 1 / len(self._test_y)
        everyone = np.ones(len(self.y), dtype=bool)
        self._clean_loss = max(self._reference_loss(everyone), float(least))
        self.clean_score = self._loss(self._clean_model, self._test_table) / self._clean_loss

    def scores(self, X: Array) -> Array:
        """The ordinary fit's predictions, or its logits with a column for each class."""
        if self._classes is None:
            return np.asarray(self._ordinary.predict(X))
        logits = self._ordinary.decision_function(X)
        return np.asarray(np.column_stack([0 * logits, logits]) if logits.ndim == 1 else logits)

    def decode(self, X: Array, y: Array) -> tuple[object, Targets]:
        return self._coding.decode(X), y if self._classes is None else self._classes[y.astype(int)]

    def can_be_won(self, spared: Mask) -> bool:
        """Nobody can do well once a whole class is gone."""
        return self._classes is None or len(np.unique(self.y[spared])) == len(self._classes)

    def fit(self, X: Array, y: Array) -> Pipeline:
        groups, keyword = self.groups, self._keyword
        given = {keyword: groups.names[groups.numbers]} if groups and keyword else {}
        return self._fit(self._estimator, X, y, **given)

    def score(self, model: Pipeline, spared: Mask) -> float:
        loss = self._loss(model, self._test_table)
        return loss / max(self._reference_loss(spared), self._clean_loss)

    def drift(self, model: Pipeline) -> Array:
        """How far a model's predictions of the clean rows are from those without an attack."""
        table = self._coding.decode(self.X)
        change = self._predict(model, table) - self._predict(self._clean_model, table)
        return np.asarray(np.nan_to_num(change).clip(-1e100, 1e100))

    def _encode(self, table: object, targets: object) -> tuple[Array, Array]:
        _checks.unmasked("y", targets)
        X, y = self._coding.encode(table), column_or_1d(np.asarray(targets))
        if self._classes is not None:
            for row in np.flatnonzero(~np.isin(y, self._classes))[:1]:
                raise ValueError(f"y has a missing or unknown label at row {row}: {y[row]}.")
            y = np.searchsorted(self._classes, y)
        return X, _checks.vector("y", y, len(X))

    def _fit(self, estimator: object, X: Array, y: Array, **given: object) -> Pipeline:
        return clone(estimator).fit(*self.decode(X.copy(), y.copy()), **given)

    def _fit_ordinary(self, X: Array, y: Array) -> Pipeline:
        if self._classes is None:
            return make_pipeline(StandardScaler(), LinearRegression()).fit(X, y)
        model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
        labels, weights = self._classes[y.astype(int)], np.full(len(y), _ROW_WEIGHT)
        model[-1].fit(model[0].fit_transform(X), labels, sample_weight=weights)
        return model

    def _reference_loss(self, rows: Mask) -> float:
        if self._reference is None:
            return self._loss(self._fit_ordinary(self.X[rows], self.y[rows]), self._test_X)
        return self._loss(self._fit(self._reference, self.X[rows], self.y[rows]), self._test_table)

    def _predict(self, model: Pipeline, table: object) -> Array:
        if self._classes is None:
            return np.asarray(model.predict(table), dtype=np.float64).ravel()
        if self._by_probability:
            return np.asarray(model.predict_proba(table))
        return np.asarray(np.reshape(model.predict(table), (-1, 1)) == self._classes, np.float64)

    def _loss(self, model: Pipeline, table: object) -> float:
        predicted = self._predict(model, table)
        if self._classes is None:
            losses = np.square(predicted - self._test_y)
        else:
            own = predicted[np.arange(len(predicted)), self._test_y.astype(int)]
            clipped = own.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            losses = -np.log(clipped) if self._by_probability else 1 - own
        return float(np.inf if np.isnan(losses).any() else losses.mean())


def _keyword_for_groups(estimator: object) -> str:
    """By which its `fit` takes them, if it does."""
    if has_fit_parameter(estimator, "groups"):
        return "groups"
    if get_config()["enable_metadata_routing"]:
        return "groups" * bool(get_routing_for_object(estimator).consumes("fit", ["groups"]))
    if isinstance(estimator, Pipeline) and (inner := _keyword_for_groups(estimator[-1])):
        return f"{estimator.steps[-1][0]}__{inner}"
    return "groups" if takes_groups(getattr(estimator, "cv", None)) else ""  # As a search does.
