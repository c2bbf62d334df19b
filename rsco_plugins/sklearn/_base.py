"""What both estimators share: the fit, the linear prediction and the summary."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import ClassVar, Literal, TypedDict, cast

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    AdaptiveLoss,
    Array,
    Guarantee,
    Loss,
    Method,
    Projector,
    Result,
    RobustMeanEstimator,
)
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.intake import as_rows, check_finite, is_dask
from rsco_plugins._data.rows import Rows
from rsco_plugins._frames.encoding import Encoding, references
from rsco_plugins._frames.per_row import Columns, cluster_numbers, read_column, read_precisions
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import Noise
from rsco_plugins._problems import slips
from rsco_plugins._problems.linear import LinearProblem, rebalancing
from rsco_plugins._reports.report import Frame, Reporter, StageList, fingerprint, stages_of
from rsco_plugins._reports.summarize import summarize
from rsco_plugins._reports.summary import Summary
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.data_warnings import SeparationWarning
from rsco_plugins.projectors._free_intercept import FreeIntercept
from rsco_plugins.sklearn import _reading, _settings


class FitParameters(TypedDict):
    """As they were at `fit`, whatever `set_params` has done since. It is pickled with the model."""

    epsilon: float
    alpha: float
    l1_ratio: float
    fit_intercept: bool
    projector: Projector | None


@contextlib.contextmanager
def all_or_nothing(estimator: object) -> Iterator[None]:
    """A fit that fails leaves the earlier fit whole."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


class RobustLinearModel(BaseEstimator):  # type: ignore[misc]
    epsilon: float
    method: Method | str
    alpha: float
    l1_ratio: float
    fit_intercept: bool
    formula: str | None = None  # For a subclass whose own __init__ is older.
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

    # With Dask, each waits until it is read or pickled.
    _READ_FROM_THE_RUN: ClassVar[tuple[str, ...]] = (
        "weights_",
        "inlier_mask_",
        "loss_",
        "_weightless",
        "_fingerprint",
    )

    # An offset or a precision can only be meant for this model, so routing needs no request.
    __metadata_request__fit: ClassVar = {"offset": True, "precision": True}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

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
    def coef_names_(self) -> list[str]:
        """The name of each column of `coef_`."""
        check_is_fitted(self)
        return [*self._encoding.get("names", ())] or _reading.own_names(self)

    @functools.cached_property
    def _weightless(self) -> Indices:
        """The rows that have no trust only because they have no weight."""
        if "sample_weight" not in self._checksums:
            return np.zeros(0, np.intp)
        return np.flatnonzero(self._run[0].features.sample_weight == 0)

    @functools.cached_property
    def _fingerprint(self) -> Array:
        return fingerprint(self._run[0])

    def _not_stored(self, name: str) -> NotFittedError:
        check_is_fitted(self)
        return NotFittedError(
            f"This model was stored by an earlier release, which had no {name}. Fit it again."
        )

    def summary(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        clusters: object = None,
        level: float = 0.95,
        ranges: bool | None = None,
    ) -> Summary:
        """Standard errors, intervals, ranges that allow for kept poison, and the dropped rows.

        Args:
            X, y, sample_weight, offset, precision: As they were given to `fit`.
            clusters: A label for each row. Rows that share one may depend on each other.
            level: Of the intervals.
            ranges: Whether to compute the ranges, at four refits for each coefficient. By default
                they are computed unless the table is very large.
        """
        check_is_fitted(self)
        level = _checks.number("level", level, high=1, closed=False)
        ranges = ranges if ranges is None else _checks.flag("ranges", ranges)
        fitted = self._refound("summary", X, y, sample_weight, offset, precision)
        fitted = attrs.evolve(fitted, clusters=cluster_numbers(clusters, len(self.weights_)))
        return summarize(
            fitted, self._law(), X, self.coef_names_, self._class_names(), level, ranges
        )

    def report(
        self,
        X: object,
        y: object,
        sample_weight: object = None,
        *,
        offset: object = None,
        precision: object = None,
        rows: Literal["distrusted", "all"] = "distrusted",
    ) -> Frame:
        """The rows with less than full trust, the least trusted first, under X's index.

        Its columns are `trust`, the `observed` target, the `expected` one or the likeliest class,
        and the `reason`. Without an index, a row's label is its position.

        Args:
            X, y, sample_weight, offset, precision: As they were given to `fit`. The weights may be
                left out.
            rows: `"all"` ranks the trusted rows too, the furthest off first. A row without weight
                is never listed.
        """
        if not hasattr(self, "_findings"):
            raise self._not_stored("report")
        if not (isinstance(rows, str) and rows in ("distrusted", "all")):
            raise ValueError(f'rows must be "distrusted" or "all"; got {rows!r}.')
        fitted = self._refound("report", X, y, sample_weight, offset, precision)
        if not np.allclose(fingerprint(fitted.problem), self._fingerprint, rtol=1e-5, atol=0):
            raise ValueError("report needs the rows that the model was fitted on, but X differs.")
        at = np.setdiff1d(np.flatnonzero((self.weights_ < 1) | (rows == "all")), self._weightless)
        name = getattr(y, "name", None)
        target = name if isinstance(name, str) and name and not is_dask(y) else "y"
        with np.errstate(all="ignore"):  # Dropped rows may be as large as floats go.
            reporter = Reporter(fitted, self._findings, self._stages, self.coef_names_, target)
            return self._reported(reporter, X, at)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __getstate__(self) -> dict[str, object]:
        self._fetch_weights()
        return cast(dict[str, object], super().__getstate__())

    def __setstate__(self, state: dict[str, object]) -> None:
        # What an earlier release lacked takes its default.
        kinds = [kind for kind in type(self).__mro__[::-1] if issubclass(kind, RobustLinearModel)]
        parameters = [p for kind in kinds for p in inspect.signature(kind).parameters.values()]
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | ({"_encoding": {}} if "coef_" in state else {}) | state)
        if "coef_" in state and "loss_" not in state:
            self.loss_ = self._given_loss = self._loss()[0]
            self._checksums = {}
        if "coef_" in state and "_fit_parameters" not in state:
            self._fit_parameters = self._parameters()

    def _parameters(self) -> FitParameters:
        return FitParameters(
            epsilon=self.epsilon,
            alpha=self.alpha,
            l1_ratio=self.l1_ratio,
            fit_intercept=bool(self.fit_intercept),
            projector=self.projector,
        )

    def _loss(self) -> tuple[Loss, list[str]]:
        """The loss that the parameters name, and the parameters that it ignores."""
        raise NotImplementedError

    def _numeric_targets(self, y: object) -> object:
        raise NotImplementedError

    def _precision(self, columns: Columns) -> object:
        """The factor on each row's loss."""
        return columns.precision

    def _class_names(self) -> list[str]:
        return [str(label) for label in getattr(self, "classes_", ())]

    def _law(self) -> Noise | None:
        """Of the noise, if the model has one."""
        return None

    def _reported(self, reporter: Reporter, X: object, rows: Indices) -> Frame:
        raise NotImplementedError

    def _read(self, X: object, *, reset: bool) -> object:
        if not reset:
            return _reading.apply(self, X, self._encoding)
        has_intercept = _checks.flag("fit_intercept", self.fit_intercept)
        table, self._encoding = _reading.learn(self, X, self.formula, has_intercept)
        return table

    def _read_training(self, X: object, y: object) -> object:
        for warning in slips.misaligned(X, y):
            _settings.warn(warning)
        return self._read(X, reset=True)

    def _refound(self, caller: str, X: object, y: object, *per_row: object) -> Fitted:
        """The fit beside its training rows, which the user has given again."""
        table, columns = self._read(X, reset=False), Columns(self._numeric_targets(y), *per_row)
        problem = self._problem(table, columns, self.loss_)
        advice = f"{caller} needs the rows that the model was fitted on, in their order"
        if problem.n_samples != len(self.weights_):
            raise ValueError(f"{advice}: {len(self.weights_)} rows, not {problem.n_samples}.")
        names = columns.differences(self._checksums) if self._checksums else []
        if caller == "report" and columns.sample_weight is None:
            names = [name for name in names if name != "sample_weight"]
        if names:
            raise ValueError(f"{advice}, but {names[0]} is not what fit was given.")
        precision = read_precisions(self._precision(columns), problem.n_samples)
        return self._fitted(problem, as_rows(table), self.weights_, precision)

    def _fitted(self, problem: LinearProblem, rows: Rows, trust: Array, precision: Array) -> Fitted:
        given = self._fit_parameters
        design = Design(rows, given["fit_intercept"])
        return Fitted(
            problem=problem,
            design=design,
            w=np.column_stack([np.atleast_2d(self.coef_), self.intercept_])[:, : design.width],
            trust=trust,
            precision=precision,
            domain=self._domain(),
            epsilon=given["epsilon"],
            alpha=given["alpha"],
            l1_ratio=given["l1_ratio"],
        )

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
            classes=len(self._class_names()) or None,
            names=self._encoding.get("names") if hasattr(self, "feature_names_in_") else None,
            levels=self._encoding.get("indicators"),
        )

    @property
    def _width(self) -> int:
        return len(self._encoding.get("names", ())) or self.n_features_in_

    def _domain(self) -> Projector | None:
        given, features = self._fit_parameters, self._width
        if given["projector"] is None:
            return None
        return FreeIntercept(given["projector"], features + given["fit_intercept"], features)

    def _solve(
        self,
        table: object,
        columns: Columns,
        warn: Callable[[Warning], None] | None = None,
        balance: Array | None = None,
    ) -> Array:
        """Sets the attributes of the fit, and returns a row of slopes and intercept per output.

        `balance` has the factors on the classes, if the exact fit is to count them again.
        """
        warn = warn or self._warn
        epsilon = _checks.number("epsilon", self.epsilon, high=0.5)
        method = _settings.make_method(self.method)
        self._fit_parameters = self._parameters()
        solver = _settings.make_solver(
            epsilon, method, self.estimator, self._domain(), self.assumptions or {}
        )
        self._stages = stages_of(method)
        loss, ignored = self._loss()
        problem = self._problem(table, columns, loss)
        reasons = dict.fromkeys(ignored, f"loss={self.loss!r}")
        reasons |= {"l1_ratio": "alpha=0"} if self.l1_ratio and not self.alpha else {}
        for name, reason in reasons.items():
            warn(UserWarning(f"{name}={getattr(self, name)} has no effect with {reason}."))

        solved = problem if balance is None else rebalancing(problem, balance)
        result = solver.solve(solved, seed=self._seed(), warn=warn)
        self._pending, self._given_loss = (problem, result), loss
        self.converged_, self._checksums = result.converged, columns.checksums()
        kept = result.history[-1].kept if result.history else 1.0
        self.contamination_ = float(result.constants.get("contamination", 1 - kept))
        # A method that cannot bound the share knows only what the user has said of it.
        self.contamination_interval_ = (
            float(result.constants.get("contamination_lower", 0)),
            float(result.constants.get("contamination_upper", max(epsilon, self.contamination_))),
        )
        self.guarantee_, self._findings = result.guarantee, result.findings
        for name in self._READ_FROM_THE_RUN:
            self.__dict__.pop(name, None)
        outputs = result.w.reshape(-1, self._width + bool(self.fit_intercept))
        return np.pad(outputs, [(0, 0), (0, 1 - bool(self.fit_intercept))])

    def _conclude(self, table: object) -> None:
        """Once the coefficients are set. With Dask, what needs another pass is left undone."""
        if not is_dask(table):
            self._fetch_weights()

    def _warn(self, warning: Warning) -> None:
        if isinstance(warning, SeparationWarning) and warning.intercept:
            # A first level has no column: the intercept and all the other levels stand for it.
            for first, others in references(_reading.own_names(self), self._encoding).items():
                if {*warning.columns} == {*others}:
                    warning = attrs.evolve(warning, columns=(first,))
                    break
        _settings.warn(warning)

    def _fetch_weights(self) -> None:
        """And let go of the run, which refers to the whole table."""
        if self._pending:
            for name in self._READ_FROM_THE_RUN:
                getattr(self, name)
            del self._pending

    def _seed(self) -> int | np.random.Generator | None:
        if self.random_state is None or isinstance(self.random_state, np.random.Generator):
            return self.random_state
        return int(check_random_state(self.random_state).randint(2**31))

    def _rows(self, X: object) -> Rows:
        check_is_fitted(self)
        return as_rows(self._read(X, reset=False))

    def _linear(self, rows: Rows, offset: object) -> Array:
        """z, with a column for each output."""
        if offset is None and "offset" in self._checksums:
            raise ValueError(
                "This model was fitted with an offset, so it needs one to predict. Pass offset=, "
                "or offset=0 for a prediction at an exposure of one."
            )
        slopes = np.atleast_2d(self.coef_)
        z = Design(rows, intercept=False).times(slopes.T) + self.intercept_
        # A NaN shows in the product, unless its column is skipped for a coefficient of zero.
        if not (np.isfinite(z).all() and slopes.all()):
            check_finite(rows)
        if offset is None:
            return np.asarray(z)
        return np.asarray(z + read_column("offset", offset, len(z))[:, None])
