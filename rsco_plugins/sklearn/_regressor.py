"""The robust regressor."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from rsco_core import Array, Projector, RobustMeanEstimator
from rsco_plugins import _checks
from rsco_plugins._learners import losses
from rsco_plugins.sklearn._base import RobustLinearModel, all_or_nothing


class RobustRegressor(RegressorMixin, RobustLinearModel):  # type: ignore[misc]
    """A linear regression that withstands an `epsilon` fraction of arbitrary rows.

    It minimizes the mean loss + alpha/2 ‖coef_‖² over the rows that it trusts. The columns need
    no scaling.

    Args:
        epsilon: An upper bound on the fraction of bad rows, in [0, 0.5).
        loss: `"squared"` is half the squared error. `"huber"` turns linear at 1.345 robust
            standard deviations of the residuals. `"quantile"` is the pinball loss. `"poisson"`
            is half the deviance, with a log link.
        quantile: The level of the quantile loss.
        alpha: The L2 penalty, in the units of X and y.
        fit_intercept: The intercept is neither penalized nor constrained.
        estimator: The filter that names suspects: a registered name, or an instance.
        projector: A constraint on `coef_`, such as `Box(lower=0)`.
        assumptions: Any that a plugin's estimator or projector requires.
        random_state: Seeds the sample of a large table. None draws a fresh seed.

    Attributes:
        coef_: Of shape (n_features,).
        intercept_: A number.
        weights_: The trust in each training row, from 0 to 1.
        inlier_mask_: Whether each row's trust is at least a half.
        converged_: If false, the fit warned too.
        n_features_in_, feature_names_in_: As in scikit-learn.
    """

    intercept_: float

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Literal["squared", "huber", "quantile", "poisson"] = "squared",
        quantile: float = 0.5,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        estimator: RobustMeanEstimator | str = "evidence",
        projector: Projector | None = None,
        assumptions: Mapping[str, float] | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    ) -> None:
        self.epsilon = epsilon
        self.loss = loss
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.estimator = estimator
        self.projector = projector
        self.assumptions = assumptions
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags

    def fit(self, X: object, y: object, sample_weight: object = None) -> Self:
        """X is an array, data frame, scipy sparse matrix or Dask array."""
        with all_or_nothing(self):
            loss, rows = self._loss(), self._read(X, reset=True)
            targets = _checks.vector("y", self._read_targets(y), rows.shape[0])
            weight = _checks.sample_weights(sample_weight, rows.shape[0])
            if self.loss == "poisson" and targets.min() < 0:
                row = int(np.argmax(targets < 0))
                raise ValueError(
                    f"y must be 0 or more for the Poisson loss; got {targets[row]:g} at row {row}."
                )
            w = self._solve(rows, targets[:, None], loss, weight)[0]
            self.coef_, self.intercept_ = w[:-1].copy(), float(w[-1])
        return self

    def predict(self, X: object) -> Array:
        linear = self._linear(X)
        return np.exp(linear) if self.loss == "poisson" else linear

    def _loss(self) -> losses.SmoothLoss:
        _checks.choice("loss", self.loss, ("squared", "huber", "quantile", "poisson"))
        level = _checks.number("quantile", self.quantile, high=1, closed=False)
        named: dict[str, losses.SmoothLoss] = {
            "squared": losses.Squared(),
            "huber": losses.Huber(threshold=1.0),  # The fit sets it from the residuals.
            "quantile": losses.RoundedKink(above=level, below=1 - level),
            "poisson": losses.Poisson(),
        }
        return named[self.loss]
