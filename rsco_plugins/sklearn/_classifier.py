"""The robust classifier."""

import functools
from typing import ClassVar, Self, TypeVar, cast

import numpy as np
import scipy
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    Array,
    CellScreen,
    CoupledLoss,
    LinkedLoss,
    Loss,
    Method,
    Projector,
    RangedLoss,
    RobustMeanEstimator,
)
from rsco_plugins import _checks
from rsco_plugins._data.intake import in_memory, is_dask
from rsco_plugins._frames.class_weights import (
    ClassWeight,
    class_factors,
    weighted_precision,
)
from rsco_plugins._frames.per_row import Columns, class_numbers
from rsco_plugins._inference.confusion import fitted_confusion
from rsco_plugins._reports.report import Frame, Reporter
from rsco_plugins._statistics import Indices, Labels
from rsco_plugins.losses import Softmax
from rsco_plugins.methods import Screening
from rsco_plugins.screening.mending._allowance import effects_in
from rsco_plugins.sklearn._base import RobustLinearModel, all_or_nothing
from rsco_plugins.sklearn._settings import Assumptions, make_loss, make_method
from rsco_plugins.sklearn._targets import find_classes, read_targets

_Method = TypeVar("_Method")


def _has_probabilities(classifier: "RobustClassifier") -> bool:
    loss = getattr(classifier, "_given_loss", None) or classifier._loss()[0]
    if not isinstance(loss, LinkedLoss):
        raise AttributeError('Probabilities need a loss with a link, such as loss="logistic".')
    return True


def _with_a_link(method: _Method) -> _Method:
    """scikit-learn's decorator would erase the method's type."""
    return cast(_Method, available_if(_has_probabilities)(method))


class RobustClassifier(ClassifierMixin, RobustLinearModel):  # type: ignore[misc]
    """A linear classifier that withstands an `epsilon` fraction of arbitrary rows.

    Over the rows that it trusts, it minimizes the mean loss plus
    alpha · (l1_ratio · ‖coef_‖₁ + (1 − l1_ratio) · ‖coef_‖² / 2). The columns need no scaling,
    unless there is a penalty that is not standardized.

    Args:
        epsilon: An upper bound on the fraction of bad rows, in [0, 0.5).
        loss: A registered name or a `Loss`, which sees the two classes as ±1. With more,
            `"logistic"` is multinomial and `"hinge"` sums each class's loss against the rest.
        alpha: The strength of the penalty, in the units of X.
        l1_ratio: The share of the penalty that is L1, from 0 to 1.
        fit_intercept: The intercept is neither penalized nor constrained.
        formula: Makes the columns from a frame's, such as `"bs(age, df=4) + town * sex"`. It is
            run as code, and needs the extra `formula`.
        class_weight: A factor on each class's loss: a dict by label, or `"balanced"` for the
            inverse of each class's share of the trusted rows. It has no say in which are trusted.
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
        projector: A constraint on each row of `coef_`, such as `L1Ball(radius=1)`.
        assumptions: Any that the method, estimator or projector requires, as for `Builder.assume`.
        random_state: Seeds the method. None draws a fresh seed.
        progress: Whether `fit` shows a bar, which needs the extra `progress`.

    Attributes:
        classes_: The labels, sorted.
        coef_: Of shape (1, d) for two classes, else (n_classes, d), for the d `coef_names_`.
        intercept_: One for each row of `coef_`.
        coef_names_: The name of each column of `coef_`, such as `town[Leeds]` for a level.
        blank_effects_: With `cells="mend"`, what a linear prediction gains where a column is
            mended, for those in which that tells; by names such as `income[blank]`.
        loss_: The fitted loss.
        weights_: The trust in each training row: the chance that its label is right, and 0 if
            it was set apart. With Dask, fetched on first use.
        inlier_mask_: Whether each row's trust is at least a half.
        contamination_: The share of the rows, by weight, that is taken for bad.
        contamination_interval_: A 95% interval for the share of bad rows, as (lower, upper). It
            is wide where the classes overlap.
        confusion_: The fitted chance that a row of one class is labelled as another, as
            [true, written]; each row sums to 1. Groups that were set apart are not in it.
        groups_, group_weights_: After a fit with `groups`: the sources, sorted, and the trust in
            each, from 0 to 1.
        guarantee_: What the method proves of this fit, with its caveats.
        converged_: If false, the fit warned too.
        n_features_in_, feature_names_in_: As in scikit-learn, of X's own columns.
    """

    classes_: Labels
    intercept_: Array
    _class_factors: Array | None = None

    _READ_FROM_THE_RUN = (*RobustLinearModel._READ_FROM_THE_RUN, "confusion_")

    __metadata_request__decision_function: ClassVar = {"offset": True}
    __metadata_request__predict_proba: ClassVar = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar = {"offset": True}

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Loss | str = "logistic",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        formula: str | None = None,
        class_weight: ClassWeight = None,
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
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.class_weight = class_weight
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
            y: The labels.
            sample_weight: How many rows each row stands for; `epsilon` is a share of the total.
            offset: Added to each row's linear prediction; for two classes only.
            precision: Multiplies each row's loss, but not its share of `epsilon`.
            groups: A label for each row's source, such as its site or labeller. `epsilon` then
                bounds the bad sources' share of the weight, and the bad rows' among the rest.
        """
        X = in_memory(X)
        with all_or_nothing(self):
            table = cast(Array, self._read_training(X, y))
            y, sample_weight, done = self._targets(y, sample_weight, reset=True)
            labels = read_targets(y, self)
            for name, value in {"X": table, "y": labels, "sample_weight": sample_weight}.items():
                _checks.known_chunks(name, value)
            self.classes_ = find_classes(labels, sample_weight, table.shape[0])
            numbers = class_numbers(labels, self.classes_)
            sources = self._read_groups(groups, X, table)
            columns = Columns(numbers, sample_weight, offset, precision, sources)
            self._class_factors = class_factors(self.class_weight, self.classes_, columns)
            w = self._solve_weighted(
                table := cast(Array, self._with_formula(X, table, columns)), columns
            )
            alpha = self._fit_parameters["alpha"]
            if len(w) > 1 and isinstance(self._given_loss, CoupledLoss):
                # Adding one vector to every class changes nothing, so take the balanced form.
                only_intercepts = self.projector is not None or alpha * self.l1_ratio
                free = slice(-1, None) if only_intercepts else slice(None)
                w[:, free] -= w[:, free].mean(axis=0)
            self.coef_, self.intercept_ = w[:, :-1].copy(), w[:, -1].copy()
            is_free = not alpha and self.projector is None and not is_dask(table)
            if len(w) > 1 and is_free and not isinstance(self._given_loss, LinkedLoss):
                self._let_separated_classes_win(table, np.asarray(numbers))
            self._conclude(X, table, done)
        return self

    @functools.cached_property
    def confusion_(self) -> Array:
        """The estimated chance that a row of one class is labelled as another."""
        if not self._pending:
            raise self._not_stored("confusion_")
        problem, result = self._run
        if "confusion" in result.findings:
            return result.findings["confusion"]
        return fitted_confusion(problem, result.w, self.weights_, self._fit_parameters["epsilon"])

    def _solve_weighted(self, table: object, columns: Columns) -> Array:
        if self.class_weight != "balanced" or not self.epsilon:
            return self._solve(table, columns)
        # Bad rows must not thin a class's weight, so it is counted among the trusted ones.
        # Screening's trust ignores class weights, so its exact fit can do that in one run.
        if once := isinstance(make_method(self.method, self.cells), Screening):
            w = self._solve(table, columns, balance=self._class_factors)
        else:
            self._solve(table, columns, warn=lambda warning: None)
        self._class_factors = class_factors("balanced", self.classes_, columns, self.weights_)
        return w if once else self._solve(table, columns)

    def _precision(self, columns: Columns) -> object:
        return weighted_precision(columns, self._class_factors)

    def _let_separated_classes_win(self, table: object, numbers: Labels) -> None:
        """A class that its own hinge separates has no scale, so take one that beats the others."""
        z = self._linear(table, None)[0][self.weights_ > 0]
        signs = np.where(numbers[self.weights_ > 0, None] == np.arange(z.shape[1]), 1, -1)
        separated = np.all(signs * z > 0.999, axis=0)
        factors = np.where(separated, 1 + z[:, ~separated].max(initial=0), 1)
        self.coef_, self.intercept_ = factors[:, None] * self.coef_, factors * self.intercept_
        if self._screen:
            effects_in(self._findings)[:] *= factors[:, None]

    def decision_function(self, X: object, *, offset: object = None) -> Array:
        """Of shape (n,) for two classes, where positive means `classes_[1]`; else (n, classes)."""
        z = self._linear(self._read(X), offset)[0]
        return z[:, 0] if z.shape[1] == 1 else z

    def predict(self, X: object, *, offset: object = None) -> Labels:
        """The likeliest class. A model fitted with an `offset` needs one, for each row or all."""
        z = self.decision_function(X, offset=offset)
        return np.asarray(self.classes_[(z > 0).astype(int) if z.ndim == 1 else z.argmax(axis=1)])

    @_with_a_link
    def predict_proba(self, X: object, *, offset: object = None) -> Array:
        """A column for each of `classes_`. The hinge loss has no probabilities."""
        z, loss = self.decision_function(X, offset=offset), cast(LinkedLoss, self._given_loss)
        if z.ndim > 1:
            return loss.inverse_link(z)
        if isinstance(loss, CoupledLoss):  # Symmetric, so a tiny probability keeps its digits.
            return np.column_stack([loss.inverse_link(-z), loss.inverse_link(z)])
        return np.column_stack([1 - loss.inverse_link(z), loss.inverse_link(z)])

    @_with_a_link
    def predict_log_proba(self, X: object, *, offset: object = None) -> Array:
        """The logarithms of `predict_proba`."""
        check_is_fitted(self)
        if not isinstance(self._given_loss, CoupledLoss):
            with np.errstate(divide="ignore"):
                return np.log(self.predict_proba(X, offset=offset))
        z = self.decision_function(X, offset=offset)
        scores = z if z.ndim > 1 else np.column_stack([np.zeros(len(z)), z])
        return np.asarray(scipy.special.log_softmax(scores, axis=1))

    def score(
        self, X: object, y: object, sample_weight: object = None, *, offset: object = None
    ) -> float:
        """The accuracy; `TrimmedScorer` is for a dirty table."""
        y, sample_weight, _ = self._targets(y, sample_weight)
        _checks.unmasked("y", y)
        predicted = self.predict(X, offset=offset)
        weights = _checks.sample_weights(sample_weight, len(predicted))
        return float(accuracy_score(y, predicted, sample_weight=weights))

    def _reported(self, reporter: Reporter, X: object, rows: Indices) -> Frame:
        return reporter.of_labels(X, rows, self.classes_)

    def _numeric_targets(self, y: object) -> object:
        return class_numbers(read_targets(y, self), self.classes_)

    def _loss(self) -> tuple[Loss, list[str]]:
        # With two classes the softmax is the logistic loss.
        choice = Softmax() if self.loss == "logistic" else self.loss
        loss, ignored = make_loss(choice, {}, ("logistic", "hinge"))
        if isinstance(loss, RangedLoss) and not loss.admits(np.array([-1.0, 1.0])).all():
            raise ValueError(f"loss={self.loss!r} is not a loss of classes; use RobustRegressor.")
        return loss, ignored
