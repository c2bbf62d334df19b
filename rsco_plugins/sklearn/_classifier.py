"""The robust classifier."""

from collections.abc import Mapping
from typing import Literal, Self, TypeVar, cast

import numpy as np
import scipy
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from rsco_core import Array, Projector, RobustMeanEstimator
from rsco_plugins import _checks
from rsco_plugins._learners import losses
from rsco_plugins.sklearn._base import Labels, RobustLinearModel, all_or_nothing

_Method = TypeVar("_Method")


def _has_probabilities(classifier: "RobustClassifier") -> bool:
    if classifier.loss == "hinge":
        raise AttributeError('Probabilities need loss="logistic".')
    return True


def _if_logistic(method: _Method) -> _Method:
    """scikit-learn's decorator would erase the method's type."""
    return cast(_Method, available_if(_has_probabilities)(method))


class RobustClassifier(ClassifierMixin, RobustLinearModel):  # type: ignore[misc]
    """A linear classifier that withstands an `epsilon` fraction of arbitrary rows.

    It minimizes the mean loss + alpha/2 ‖coef_‖² over the rows that it trusts. The columns need
    no scaling.

    Args:
        epsilon: An upper bound on the fraction of bad rows, in [0, 0.5).
        loss: With more than two classes, `"logistic"` is multinomial and `"hinge"` is the sum
            of each class's loss against the rest.
        alpha: The L2 penalty, in the units of X.
        fit_intercept: The intercept is neither penalized nor constrained.
        estimator: The filter that names suspects: a registered name, or an instance.
        projector: A constraint on each row of `coef_`, such as `L1Ball(radius=1)`.
        assumptions: Any that a plugin's estimator or projector requires.
        random_state: Seeds the sample of a large table. None draws a fresh seed.

    Attributes:
        classes_: The labels, sorted.
        coef_: Of shape (1, n_features) for two classes, else (n_classes, n_features).
        intercept_: One for each row of `coef_`.
        weights_: The trust in each training row, from 0 to 1.
        inlier_mask_: Whether each row's trust is at least a half.
        converged_: If false, the fit warned too.
        n_features_in_, feature_names_in_: As in scikit-learn.
    """

    classes_: Labels
    intercept_: Array

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Literal["logistic", "hinge"] = "logistic",
        alpha: float = 0.0,
        fit_intercept: bool = True,
        estimator: RobustMeanEstimator | str = "evidence",
        projector: Projector | None = None,
        assumptions: Mapping[str, float] | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    ) -> None:
        self.epsilon = epsilon
        self.loss = loss
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.estimator = estimator
        self.projector = projector
        self.assumptions = assumptions
        self.random_state = random_state

    def fit(self, X: object, y: object, sample_weight: object = None) -> Self:
        """X is an array, data frame, scipy sparse matrix or Dask array."""
        with all_or_nothing(self):
            _checks.choice("loss", self.loss, ("logistic", "hinge"))
            rows = self._read(X, reset=True)
            labels = _checked_labels(self._read_targets(y), rows.shape[0])
            weight = _checks.sample_weights(sample_weight, rows.shape[0])
            self.classes_ = np.unique(labels[weight > 0])
            if len(self.classes_) < 2:
                only = self.classes_.tolist()[0]
                raise ValueError(f"y must hold two or more classes; got one class, {only!r}.")
            binary = len(self.classes_) == 2
            # A row without weight may have a label of no class; any class will do for it.
            codes = np.searchsorted(self.classes_, labels) % len(self.classes_)
            targets = np.where(codes[:, None] == np.arange(binary, len(self.classes_)), 1.0, -1.0)
            logistic = losses.Logistic() if binary else losses.Softmax()
            w = self._solve(
                rows, targets, losses.HINGE if self.loss == "hinge" else logistic, weight
            )
            if self.loss == "logistic" and not binary:
                # Adding one vector to every class changes nothing, so take the balanced form.
                free = slice(None) if self.projector is None else slice(-1, None)
                w[:, free] -= w[:, free].mean(axis=0)
            self.coef_, self.intercept_ = w[:, :-1].copy(), w[:, -1].copy()
        return self

    def decision_function(self, X: object) -> Array:
        """Of shape (n,) for two classes, where positive means `classes_[1]`; else (n, classes)."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: object) -> Labels:
        best = self._scores(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    @_if_logistic
    def predict_proba(self, X: object) -> Array:
        return np.asarray(scipy.special.softmax(self._scores(X), axis=1))

    @_if_logistic
    def predict_log_proba(self, X: object) -> Array:
        return losses.log_softmax(self._scores(X))

    def _scores(self, X: object) -> Array:
        scores = self._linear(X)
        return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores


def _checked_labels(labels: Labels, length: int) -> Labels:
    if labels.dtype.kind in "biuf" or len(labels) != length:
        _checks.vector("y", labels if len(labels) == length else np.zeros(len(labels)), length)
    elif labels.dtype.kind == "O":
        for row, label in enumerate(labels):
            # NaN and pandas' NA are the values that are not equal to themselves.
            if label is None or str(label == label) != "True":
                raise ValueError(f"y contains NaN or a missing label at row {row}.")
    check_classification_targets(labels)
    return labels
