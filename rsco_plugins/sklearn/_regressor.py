"""The robust regressor."""

import contextlib
import functools
from collections.abc import Callable
from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from rsco_core import (
    Array,
    CellScreen,
    ClassLoss,
    Loss,
    Method,
    PluginError,
    Projector,
    RangedLoss,
    RobustMeanEstimator,
)
from rsco_plugins import _checks
from rsco_plugins._data.intake import in_memory
from rsco_plugins._data.rows import LocalRows
from rsco_plugins._frames.per_row import Columns
from rsco_plugins._inference.noise import SAMPLE, Noise, StoredNoise, fit_noise, means
from rsco_plugins._reports.report import Frame, Reporter
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._tables import precisions
from rsco_plugins.sklearn._base import all_or_nothing
from rsco_plugins.sklearn._reporting import Given
from rsco_plugins.sklearn._settings import Assumptions, make_loss
from rsco_plugins.sklearn._several import SeveralOutputs, columns_of
from rsco_plugins.sklearn._targets import read_targets

_LOSSES = (
    "squared",
    "huber",
    "quantile",
    "poisson",
    "gamma",
    "tweedie",
    "negative-binomial",
    "binomial",
)
_LOSS_OPTIONS = {"quantile": 0.5, "power": 1.5, "dispersion": None}
_CELLS_KEPT = 120_000
_OF_SOME_FITS = (
    *("_noise", "_noise_job", "_pending", "_group_names", "feature_names_in_"),
    *("estimators_", "_blame", "alphas_", "cv_losses_"),
)


class RobustRegressor(RegressorMixin, SeveralOutputs):  # type: ignore[misc]
    """A linear regression that withstands an `epsilon` fraction of arbitrary rows.

    Over the rows that it trusts, it minimizes the mean loss plus
    alpha · (l1_ratio · ‖coef_‖₁ + (1 − l1_ratio) · ‖coef_‖² / 2). The columns need no scaling,
    unless there is a penalty that is not standardized.

    Args:
        epsilon: An upper bound on the fraction of bad rows, in [0, 0.5).
        loss: A registered name or a `Loss`. `"squared"` is half the squared error. `"huber"`
            turns linear at 1.345 robust standard deviations of the residuals. `"quantile"` is the
            pinball loss. `"poisson"`, `"gamma"`, `"tweedie"` and `"negative-binomial"` are half
            the deviance, with a log link. `"binomial"` is that of successes / trials, with a logit
            link; pass the trials as `precision`.
        quantile: The level of the quantile loss.
        power: Of the Tweedie loss, from 1 to 2.
        dispersion: Of the negative binomial loss. None estimates it from the trusted rows.
        alpha: The strength of the penalty, in the units of X and y.
        l1_ratio: The share of the penalty that is L1, from 0 to 1.
        fit_intercept: The intercept is neither penalized nor constrained.
        formula: Makes the columns from a frame's, such as `"bs(age, df=4) + town * sex"`. It is
            run as code, and needs the extra `formula`.
        cells: `"mend"` takes a table as it comes, and fills in its blank and bad cells at `fit` and
            at prediction. It may be any `CellScreen`, by name or as an instance, for the method
            `"screening"`. None leaves the method its own, which refuses blanks.
        standardize: Whether the penalty is on each coefficient times its column's robust scale,
            which is 1 for a level. `coef_` is in X's own units either way.
        method: How the rows to trust are found: a registered name or a `Method`.
            `"projected-gradient"` is the paper's, and has a theorem.
        estimator: The method's filter on the gradients: a registered name or an instance. For the
            paper's method the default gives way to `"filtering"`, unless a constant of the risk is
            among the `assumptions`.
        projector: A constraint on `coef_`, such as `Box(lower=0)`.
        assumptions: Any that the method, estimator or projector requires, as for `Builder.assume`.
        random_state: Seeds the method. None draws a fresh seed.
        progress: Whether `fit` shows a bar, which needs the extra `progress`.

    Attributes:
        coef_: One for each of the `coef_names_`.
        intercept_: A number. With several outputs it has an entry for each, and `coef_` a row.
        estimators_: With several outputs, a regressor for each, with the trust that they share.
        coef_names_: The name of each column of `coef_`, such as `town[Leeds]` for a level.
        blank_effects_: With `cells="mend"`, what a linear prediction gains where a column is
            mended, for those in which that tells; by names such as `income[blank]`.
        loss_: The fitted loss, with any estimated `threshold` or `dispersion`.
        weights_: The trust in each training row, from 0 to 1. With Dask, fetched on first use.
        inlier_mask_: Whether each row's trust is at least a half.
        contamination_: The estimated share of bad rows, by weight. For a method that
            estimates none, the share that it dropped.
        contamination_interval_: A 95% interval for that share, as (lower, upper). Errors that are
            no larger than the noise leave no trace, and are not counted.
        groups_, group_weights_: After a fit with `groups`: the sources, sorted, and the trust in
            each, from 0 to 1.
        guarantee_: What the method proves of this fit, with its caveats.
        converged_: If false, the fit warned too.
        n_features_in_, feature_names_in_: As in scikit-learn, of X's own columns.
    """

    intercept_: float
    _noise_job: Callable[[], StoredNoise | None] | None = None

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Loss | str = "squared",
        quantile: float = 0.5,
        power: float = 1.5,
        dispersion: float | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        formula: str | None = None,
        cells: CellScreen | str | None = None,
        standardize: bool = False,
        method: Method | str = "screening",
        estimator: RobustMeanEstimator | str = "evidence",
        projector: Projector | None = None,
        assumptions: Assumptions | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        progress: bool = False,
    ) -> None:
        self.epsilon = epsilon
        self.loss = loss
        self.quantile = quantile
        self.power = power
        self.dispersion = dispersion
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.cells = cells
        self.standardize = standardize
        self.method = method
        self.estimator = estimator
        self.projector = projector
        self.assumptions = assumptions
        self.random_state = random_state
        self.progress = progress

    def fit(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        groups: object = None,
    ) -> Self:
        """Fit to a table in which an `epsilon` fraction of the rows may be anything.

        Args:
            X: An array, scipy sparse matrix, Dask array, or pandas or Polars frame. A frame's
                text and categorical columns are read as levels.
            y: The targets. For the squared loss it may have a column for each of several outputs,
                and so may `offset`. A row then has one trust for all.
            sample_weight: How many rows each row stands for; `epsilon` is a share of the total.
            offset: Added to each row's linear prediction, such as the log of its exposure.
            precision: Multiplies each row's loss, but not its share of `epsilon`: one over
                its relative variance.
            groups: A label for each row's source, such as its site or labeller. `epsilon` then
                bounds the bad sources' share of the weight, and the bad rows' among the rest.
        """
        X = in_memory(X)
        with all_or_nothing(self):
            for name in _OF_SOME_FITS:
                self.__dict__.pop(name, None)
            if columns_of(y):
                self._fit_several(
                    RobustRegressor.fit, Given(X, y, sample_weight, offset, precision, groups)
                )
                return self
            table = self._read_training(X, y)
            y, sample_weight, done = self._targets(y, sample_weight, reset=True)
            sources = self._read_groups(groups, X, table)
            columns = Columns(self._numeric_targets(y), sample_weight, offset, precision, sources)
            w = self._solve(table := self._with_formula(X, table, columns), columns)
            self.coef_, self.intercept_ = w[0, :-1].copy(), float(w[0, -1])
            self._conclude(X, table, done)
        return self

    def predict(self, X: object, *, offset: object = None) -> Array:
        """On the scale of y. A model fitted with an `offset` needs one, for each row or for all."""
        if self._has_several:
            X = in_memory(X)
            return np.column_stack(
                [RobustRegressor.predict(model, X, offset=own) for model, own in self._each(offset)]
            )
        z = self._linear(self._read(X), offset)[0]
        return means(self._given_loss, z[:, 0])

    def predict_interval(
        self, X: object, level: float = 0.9, *, offset: object = None, precision: object = None
    ) -> tuple[Array, Array]:
        """The lower and upper ends between which a new real row's target lies with this chance.

        They follow the skew of the trusted rows, and a noise that fans out with the prediction.
        For counts and successes they are possible values, so they cover `level` or more.

        Args:
            X: The new rows.
            level: The chance.
            offset, precision: For each row or for all. A model fitted with one needs it here.
        """
        if self._has_several:
            X = in_memory(X)
            lower, upper = np.stack(
                [
                    RobustRegressor.predict_interval(
                        model, X, level, offset=own, precision=precision
                    )
                    for model, own in self._each(offset)
                ],
                axis=-1,
            )
            return lower, upper
        table, level = self._read(X), _checks.number("level", level, high=1, closed=False)
        if self._noise is None:
            raise ValueError(
                "The trusted rows are too few beside the coefficients to show the noise, so no "
                "interval would be valid. Use fewer columns, or an L1 penalty."
            )
        if precision is None and "precision" in self._checksums:
            raise ValueError(
                "This model was fitted with a precision, so an interval needs one. Pass "
                "precision=, which for the binomial loss is the number of trials."
            )
        z, rows, precisions = self._linear(table, offset, precision)
        for row in np.flatnonzero(precisions == 0)[:1]:
            raise ValueError(f"precision must be more than 0 for an interval; got 0 at row {row}.")
        with np.errstate(all="ignore"):
            return Noise(self._noise, self.loss_).interval(rows, z[:, 0], precisions, level)

    def score(
        self, X: object, y: object, sample_weight: object = None, *, offset: object = None
    ) -> float:
        """R², which bad rows spoil; `TrimmedScorer` is for a dirty table."""
        if self._has_several:
            X = in_memory(X)
            given = zip(self._each(offset), self._outputs(y), strict=True)
            return float(
                np.mean(
                    [
                        RobustRegressor.score(model, X, own, sample_weight, offset=moved)
                        for (model, moved), own in given
                    ]
                )
            )
        y, sample_weight, _ = self._targets(y, sample_weight)
        _checks.unmasked("y", y)
        predicted = self.predict(X, offset=offset)
        weights = _checks.sample_weights(sample_weight, len(predicted))
        return float(r2_score(y, predicted, sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Tags are read before the parameters are checked, which is left to fit.
        with contextlib.suppress(TypeError, ValueError, PluginError):
            loss = self._loss()[0]
            tags.target_tags.multi_output = self._takes_several()
            tags.target_tags.positive_only = (
                isinstance(loss, RangedLoss) and not loss.admits(-np.ones(1))[0]
            )
        return tags

    def __getstate__(self) -> dict[str, object]:
        self._law()
        return super().__getstate__()

    @functools.cached_property
    def _noise(self) -> StoredNoise | None:
        self._fetch_weights()
        if not (job := self._noise_job):
            raise self._not_stored("law of the noise")
        noise = self._noise = job()
        self.__dict__.pop("_noise_job", None)
        return noise

    def _fetch_weights(self) -> None:
        """Few fits are asked for their noise, so a small table's law waits, with a copy of it."""
        if not self._pending:
            return
        rows = trusted = np.flatnonzero(self.weights_)
        if len(rows) > SAMPLE:
            rows = np.sort(np.random.default_rng(0).choice(rows, SAMPLE, replace=False))
        sample = self._run[0].subset(rows)
        cells = LocalRows(sample.cells())
        fitted = self._fitted(sample, cells, self.weights_[rows], precisions(sample))
        self._noise_job = functools.partial(fit_noise, fitted, self.loss_, len(trusted))
        super()._fetch_weights()
        if len(rows) * sample.dim > _CELLS_KEPT:
            self._law()

    def _law(self) -> Noise | None:
        stored = getattr(self, "_noise", None)
        return None if stored is None else Noise(stored, self.loss_)

    def _reported(self, reporter: Reporter, X: object, rows: Indices) -> Frame:
        return reporter.of_targets(X, rows, self._law())

    def _numeric_targets(self, y: object) -> object:
        return read_targets(y, self)

    def _loss(self) -> tuple[Loss, list[str]]:
        _checks.number("quantile", self.quantile, high=1, closed=False)
        options = {
            k: getattr(self, k) for k, usual in _LOSS_OPTIONS.items() if getattr(self, k) != usual
        }
        loss, ignored = make_loss(self.loss, options, _LOSSES)
        if isinstance(loss, ClassLoss):
            raise ValueError(f"loss={self.loss!r} is a loss of classes; use RobustClassifier.")
        return loss, ignored
