"""What a fitted estimator holds, and how it reads and predicts rows by that."""

import functools
from typing import NotRequired, TypedDict, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    AdaptiveLoss,
    Array,
    CellScreen,
    Guarantee,
    Loss,
    MendingScreen,
    Method,
    Projector,
    Result,
    RobustMeanEstimator,
)
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.groups import Groups
from rsco_plugins._data.intake import as_rows, check_finite, in_memory
from rsco_plugins._data.rows import Rows
from rsco_plugins._frames.encoding import Encoding
from rsco_plugins._frames.per_row import Columns, read_column, read_precisions
from rsco_plugins._problems import slips
from rsco_plugins._problems.form import mark_names
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._reports.report import StageList, fingerprint
from rsco_plugins._statistics import Indices, Labels, Mask
from rsco_plugins.projectors._free_intercept import FreeIntercept
from rsco_plugins.screening.mending._allowance import Allowance, effects_in
from rsco_plugins.sklearn import _mending, _reading, _settings
from rsco_plugins.sklearn._mended_fit import MendedRows
from rsco_plugins.sklearn._targets import without_blanks


class FitParameters(TypedDict):
    """As they were at `fit`, whatever `set_params` has done since. It is pickled with the model."""

    epsilon: float
    alpha: float
    l1_ratio: float
    fit_intercept: bool
    projector: Projector | None
    standardize: NotRequired[bool]


class StoredModel(BaseEstimator):  # type: ignore[misc]
    epsilon: float
    method: Method | str
    alpha: float
    l1_ratio: float
    fit_intercept: bool
    # These four have defaults for a subclass whose own __init__ is older.
    formula: str | None = None
    cells: CellScreen | str | None = None
    standardize: bool = False
    progress: bool = False
    estimator: RobustMeanEstimator | str
    projector: Projector | None
    assumptions: _settings.Assumptions | None
    random_state: int | np.random.RandomState | np.random.Generator | None

    coef_: Array
    converged_: bool
    n_features_in_: int
    _given_loss: Loss
    _pending: tuple[LinearProblem, Result] | None = None  # The run, until all is read from it.
    _checksums: dict[str, int | None]
    _encoding: Encoding
    _findings: dict[str, Array]
    _fit_parameters: FitParameters
    _stages: StageList = ()  # An earlier release stored none.
    _screen: MendingScreen | None = None  # If the fit mended.
    _group_names: "Labels | None" = None
    _group_numbers: Indices

    @property
    def _run(self) -> tuple[LinearProblem, Result]:
        if self._pending is None:
            raise self._not_stored("run")
        return self._pending

    @functools.cached_property
    def weights_(self) -> Array:
        """The trust in each training row, from 0 to 1."""
        return self._run[1].weights

    @functools.cached_property
    def loss_(self) -> Loss:
        """The fitted loss, with any estimated scale or dispersion."""
        if not isinstance(self._given_loss, AdaptiveLoss):
            return self._given_loss
        problem, result = self._run
        return result.loss or problem.adapted_loss(result.w, self.weights_)

    @functools.cached_property
    def inlier_mask_(self) -> Mask:
        """Whether each row's trust is at least a half."""
        return self.weights_ >= 0.5

    @functools.cached_property
    def contamination_(self) -> float:
        """The estimated share of bad rows."""
        raise self._not_stored("contamination_")

    @functools.cached_property
    def contamination_interval_(self) -> tuple[float, float]:
        """A 95% interval for the share of bad rows."""
        raise self._not_stored("contamination_interval_")

    @functools.cached_property
    def guarantee_(self) -> Guarantee:
        """What the method proves of this fit, with its caveats."""
        raise self._not_stored("guarantee_")

    @property
    def groups_(self) -> Labels:
        """The sources that `fit` was given, sorted."""
        return self._groups("groups_").names

    @property
    def group_weights_(self) -> Array:
        """The trust in each of `groups_`, from 0 to 1."""
        self._groups("group_weights_")
        return self._findings["group_weights"]

    @property
    def coef_names_(self) -> list[str]:
        """The name of each column of `coef_`."""
        check_is_fitted(self)
        return [*self._encoding.get("names", ())] or _reading.own_names(self)

    @property
    def blank_effects_(self) -> dict[str, Array]:
        """What each output's linear prediction gains where a column is mended, if that tells."""
        check_is_fitted(self)
        self._refuse_several("blank_effects_", AttributeError)
        effects = effects_in(self._findings).T if self._screen else ()
        return dict(zip(self._marks, effects, strict=True))

    @functools.cached_property
    def _weightless(self) -> Indices:
        """The rows that have no trust only because they have no weight."""
        if "sample_weight" not in self._checksums:
            return np.zeros(0, np.intp)
        return np.flatnonzero(self._run[0].features.sample_weight == 0)

    @functools.cached_property
    def _fingerprint(self) -> Array:
        return fingerprint(self._run[0])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _not_stored(self, name: str) -> NotFittedError:
        check_is_fitted(self)
        return NotFittedError(
            f"This model was stored by an earlier release, which had no {name}. Fit it again."
        )

    @property
    def _has_several(self) -> bool:
        return "estimators_" in vars(self)

    def _refuse_several(self, caller: str, error: type[Exception] = ValueError) -> None:
        if self._has_several:
            raise error(
                f"This model has several outputs, and {caller}, like any plot, is of one. Use "
                "the model of each, in estimators_, with its own column of y."
            )

    def _groups(self, caller: str) -> Groups:
        check_is_fitted(self)
        if self._group_names is None:
            raise NotFittedError(
                f"{caller} needs a model that was fitted with groups=. Fit it again."
            )
        return Groups(self._group_names, self._group_numbers)

    def _read_groups(self, groups: object, X: object, table: object) -> Groups | None:
        """At `fit`."""
        for name in ("_group_names", "_group_numbers"):
            self.__dict__.pop(name, None)
        if groups is None:
            return None
        _checks.known_chunks("X", table)
        found = Groups.of(groups, cast(Array, table).shape[0])
        for warning in slips.misaligned(X, groups, "groups"):
            _settings.warn(warning)
        self._group_names, self._group_numbers = found.names, found.numbers
        return found

    def _numeric_targets(self, y: object) -> object:
        raise NotImplementedError

    def _precision(self, columns: Columns) -> object:
        """The factor on each row's loss."""
        return columns.precision

    def _class_names(self) -> list[str]:
        return [str(label) for label in getattr(self, "classes_", ())]

    def _read(self, X: object) -> object:
        check_is_fitted(self)
        X = in_memory(X)
        if self._screen:
            return self._cell_reader().table(X)
        return _reading.apply(self, X, self._encoding)

    def _targets(
        self, y: object, sample_weight: object, *, reset: bool = False
    ) -> tuple[object, object, str]:
        """y and the weights, and what was done to them."""
        if not self._screen:
            return y, sample_weight, ""
        return without_blanks(
            y, sample_weight, self, None if reset else getattr(self, "classes_", None)
        )

    def _cell_reader(self, caller: str = "") -> _mending.CellReader:
        check_is_fitted(self)
        if not self._screen:
            raise ValueError(
                f'{caller} needs a model that was fitted with cells="mend". Fit it again.'
            )
        return _mending.CellReader(self, self._screen, self._encoding, self._findings)

    @property
    def _marks(self) -> list[str]:
        """The names of the levels that the mended table has beyond the columns of `coef_`."""
        marked = Allowance.stored(self._findings).marked.tolist() if self._screen else []
        return mark_names(self.coef_names_, marked)

    def _mended(self, table: object) -> MendedRows:
        screen = cast(MendingScreen, dict(self._stages)["cell_screen"])
        return MendedRows(screen, self._findings, cast(Array, table))

    def _coefficients(self) -> Array:
        """A row for each output: its slopes, the effects of any marks, and its intercept."""
        effects = [effects_in(self._findings)] if self._screen else []
        return np.column_stack([np.atleast_2d(self.coef_), *effects, self.intercept_])

    def _problem(self, table: object, columns: Columns, loss: Loss) -> LinearProblem:
        given = self._fit_parameters
        return LinearProblem(
            table,
            columns.y,
            loss,
            fit_intercept=given["fit_intercept"],
            alpha=given["alpha"],
            l1_ratio=given["l1_ratio"],
            sample_weight=columns.sample_weight,
            offset=columns.offset,
            precision=self._precision(columns),
            groups=columns.groups,
            classes=len(self._class_names()) or None,
            names=self._encoding.get("names") if hasattr(self, "feature_names_in_") else None,
            levels=self._encoding.get("indicators"),
            standardize=given.get("standardize", False),
            blanks=self._screen is not None,
        )

    @property
    def _width(self) -> int:
        return len(self._encoding.get("names", ())) or self.n_features_in_

    def _domain(self, columns: int) -> Projector | None:
        given = self._fit_parameters
        if given["projector"] is None:
            return None
        return FreeIntercept(given["projector"], columns + given["fit_intercept"], self._width)

    def _linear(
        self, table: object, offset: object, precision: object = None
    ) -> tuple[Array, Rows, Array]:
        """z, with a column for each output; the rows as it sees them; and their precisions."""
        if offset is None and "offset" in self._checksums:
            raise ValueError(
                "This model was fitted with an offset, so it needs one to predict. Pass offset=, "
                "or offset=0 for a prediction at an exposure of one."
            )
        rows, w = as_rows(table), self._coefficients()
        offsets = read_column("offset", 0 if offset is None else offset, rows.shape[0])[:, None]
        factors = read_precisions(precision, rows.shape[0])
        if self._screen:
            given = self._given_loss, offsets, factors, bool(self._class_names())
            cells, offsets, factors = self._mended(table).to_predict(*given)
            rows = as_rows(cells)
        z = Design(rows, intercept=False).times(w[:, :-1].T) + w[:, -1]
        # A NaN shows in the product, unless its column is skipped for a coefficient of zero.
        if not (np.isfinite(z).all() and w[:, :-1].all()):
            check_finite(rows)
        return np.asarray(z + offsets), rows, factors
