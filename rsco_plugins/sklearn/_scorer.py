"""A scorer for folds that are as dirty as the training data."""

import attrs
import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._learners import losses
from rsco_plugins.sklearn._regressor import RobustRegressor


@attrs.frozen
class TrimmedScorer:
    """For `scoring=`: minus the mean loss of a fold without its worst `epsilon` fraction.

    A regressor is scored by its squared error, or by its own loss if it is a quantile or Poisson
    `RobustRegressor`. A classifier is scored by its log loss, or by its hinge loss if it has no
    probabilities. Scores of different losses are not comparable.
    """

    epsilon: float = 0.1

    def __attrs_post_init__(self) -> None:
        _checks.number("epsilon", self.epsilon, high=0.5)

    def __call__(self, estimator: object, X: object, y: object) -> float:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            of_rows = _label_losses if is_classifier(estimator) else _regression_losses
            ordered = np.sort(of_rows(estimator, X, y))
        # A fold may hold more than its share of bad rows, by chance.
        share = self.epsilon + 3 * np.sqrt(self.epsilon * (1 - self.epsilon) / len(ordered))
        return -float(ordered[: max(int(len(ordered) * (1 - min(share, 0.5))), 1)].mean())


def _regression_losses(estimator: Pipeline, X: object, y: object) -> Array:
    predictions = np.reshape(estimator.predict(X), (-1, 1))
    targets = _checks.vector("y", y, len(predictions))[:, None]
    last = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if isinstance(last, RobustRegressor) and last.loss in ("quantile", "poisson"):
        linear = np.log(predictions) if last.loss == "poisson" else predictions
        return last._loss().values(linear, targets)
    return np.asarray(np.square(predictions - targets)[:, 0])


def _label_losses(estimator: Pipeline, X: object, y: object) -> Array:
    own = np.reshape(np.asarray(y), (-1, 1)) == estimator.classes_
    if hasattr(estimator, "predict_proba"):
        probabilities = np.sum(estimator.predict_proba(X) * own, axis=1)
        return np.asarray(-np.log(probabilities.clip(np.finfo(np.float64).eps)))
    scores = np.reshape(estimator.decision_function(X), (len(own), -1))
    return losses.HINGE.values(scores, np.where(own[:, -scores.shape[1] :], 1.0, -1.0))
