"""A scorer for folds that are as dirty as the training data."""

from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from rsco_core import Array, LinkedLoss, Loss, QuadraticLoss
from rsco_plugins import _checks
from rsco_plugins._frames.per_row import read_precisions
from rsco_plugins._statistics import Mask, as_counts
from rsco_plugins.losses import Hinge, Squared
from rsco_plugins.sklearn._base import RobustLinearModel
from rsco_plugins.sklearn._several import columns_of
from rsco_plugins.sklearn._targets import read_targets

_METADATA = ("sample_weight", "offset", "precision")
# Where scikit-learn's wrappers keep the model that predicts for them.
_INNER = ("best_estimator_", "regressor_", "final_estimator_", "estimator_", "estimator")


@attrs.frozen(getstate_setstate=False, slots=False)
class TrimmedScorer:
    """For `scoring=`: minus the mean loss of a fold without its worst rows.

    A regressor is scored by its squared error. A classifier is scored by its log loss, or by the
    hinge loss if it has no probabilities. A `RobustRegressor` or `RobustClassifier` with another
    loss, in any wrapper, is scored by that loss; Huber's without a threshold counts as squared.
    Scores of different losses are not comparable. The better half of each class always counts, so a
    model gains nothing by ignoring a rare one.

    Args:
        epsilon: The share of the weight to leave out; three standard errors more go with it.
    """

    epsilon: float = 0.1
    _requests: Mapping[str, bool | str | None] = attrs.field(
        factory=dict, init=False, repr=False, eq=False
    )

    def __attrs_post_init__(self) -> None:
        _checks.number("epsilon", self.epsilon, high=0.5)

    def __call__(
        self,
        estimator: object,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
    ) -> float:
        """Score a fitted estimator. The last three arguments are as in `RobustRegressor.fit`."""
        # A search passes no keywords on to its model.
        model = getattr(estimator, "best_estimator_", estimator)
        keywords = {} if offset is None else {"offset": offset}
        outputs, own = (not is_classifier(model) and columns_of(y)) or [y], None
        if (robust := _robust_model(model)) is not None:
            for at, column in enumerate(outputs):
                outputs[at], sample_weight, _ = robust._targets(column, sample_weight)
        targets = [read_targets(column, self) for column in outputs]
        with np.errstate(all="ignore"):
            if is_classifier(model):
                own = _memberships(model, targets[0])
                losses = _label_losses(model, X, own, keywords)
            else:
                losses = _regression_losses(model, X, targets, keywords)
            if precision is not None:
                losses = losses * read_precisions(precision, len(losses))
        weights = as_counts(_checks.sample_weights(sample_weight, len(losses)))
        # A fold may hold more than its share of bad rows, by chance.
        share = self.epsilon + 3 * np.sqrt(self.epsilon * (1 - self.epsilon) / weights.sum())
        room = max(np.floor(weights.sum() * (1 - min(share, 0.5)) + 1e-9), 1)
        order, kept = np.argsort(losses), np.zeros(len(losses))
        losses, weights = losses[order], weights[order]
        if own is not None:
            # A model that never saw a class ignores it too.
            for members in weights * np.c_[own, ~own.any(axis=1)][order].T:
                kept += _first(members, members.sum() / 2)
        kept += _first((weights - kept).clip(0), max(room - kept.sum(), 0))
        return -float(np.average(losses[kept > 0], weights=kept[kept > 0]))

    def set_score_request(self, **requests: bool | str | None) -> Self:
        """Change what metadata routing sends here: by default weights, offsets and precisions."""
        for name in requests:
            _checks.choice("Each request", name, _METADATA)
        object.__setattr__(self, "_requests", {**self._requests, **requests})
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """For scikit-learn's routers."""
        routing = MetadataRequest(owner=type(self).__name__)
        for name in _METADATA:
            routing.score.add_request(param=name, alias=self._requests.get(name, True))
        return routing

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each scorer in a search with several."""
        return True

    def __setstate__(self, state: Mapping[str, object]) -> None:
        vars(self).update({"_requests": {}, **state})


def _first(weights: Array, total: float) -> Array:
    """The weights up to this total, and zeros after it."""
    return np.diff(np.minimum(np.cumsum(weights), total), prepend=0)


def _robust_model(estimator: object) -> RobustLinearModel | None:
    if isinstance(estimator, RobustLinearModel):
        return estimator
    if isinstance(estimator, Pipeline):
        return _robust_model(estimator[-1])
    inner = [getattr(estimator, name) for name in _INNER if hasattr(estimator, name)]
    return _robust_model(inner[0]) if inner else None


def _own_loss(estimator: object, otherwise: Loss) -> Loss:
    """As it was before the fit adapted it, so that all candidates are scored alike."""
    if (model := _robust_model(estimator)) is None:
        return otherwise
    return getattr(model, "_given_loss", None) or model._loss()[0]


def _regression_losses(
    estimator: Pipeline, X: object, outputs: Sequence[object], keywords: Mapping[str, object]
) -> Array:
    """Of several outputs, the mean."""
    predictions = np.asarray(estimator.predict(X, **keywords))
    columns = predictions.reshape(len(predictions), -1).T
    if len(columns) != len(outputs):
        raise ValueError(f"y must have {len(columns)} columns, as at fit; got {len(outputs)}.")
    loss = _own_loss(estimator, Squared())
    return np.asarray(
        np.mean([_losses(loss, *pair) for pair in zip(columns, outputs, strict=True)], 0)
    )


def _losses(loss: Loss, predictions: Array, y: object) -> Array:
    targets = _checks.vector("y", y, len(predictions))
    z = loss.link(predictions) if isinstance(loss, LinkedLoss) else predictions
    if isinstance(loss, QuadraticLoss) and loss.quadratic:
        return np.asarray(np.square(z - targets))
    return loss.values(z, targets)


def _memberships(estimator: Pipeline, y: object) -> Mask:
    return np.asarray(np.reshape(np.asarray(y), (-1, 1)) == estimator.classes_)


def _label_losses(
    estimator: Pipeline, X: object, own: Mask, keywords: Mapping[str, object]
) -> Array:
    if hasattr(estimator, "predict_proba"):
        probabilities = np.sum(estimator.predict_proba(X, **keywords) * own, axis=1)
        return np.asarray(-np.log(probabilities.clip(np.finfo(np.float64).eps)))
    z = estimator.decision_function(X, **keywords)
    signs = np.where(own if z.ndim == 2 else own[:, 1], 1.0, -1.0)
    return _own_loss(estimator, Hinge()).values(z, signs)
