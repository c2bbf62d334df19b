"""What both estimators share: the fit, the linear prediction and the summary."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import ClassVar, Literal, NotRequired, TypedDict, cast

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from rsco_core import (
    AdaptiveLoss,
    Array,
    CellScreen,
    Guarantee,
    Loss,
    MendingScreen,
    Method,
    PluginError,
    Projector,
    Result,
    RobustMeanEstimator,
    Solver,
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
from rsco_plugins._problems.form import mark_names
from rsco_plugins._problems.linear import LinearProblem, rebalancing
from rsco_plugins._reports.report import Frame, Reporter, StageList, fingerprint, stages_of
from rsco_plugins._reports.summarize import summarize
from rsco_plugins._reports.summary import Summary
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.data_warnings import MendedCellsWarning, SeparationWarning
from rsco_plugins.methods import Screening
from rsco_plugins.projectors._free_intercept import FreeIntercept
from rsco_plugins.screening import Mend
from rsco_plugins.screening._tables import precisions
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
    # These three have defaults for a subclass whose own __init__ is older.
    formula: str | None = None
    cells: CellScreen | str | None = None
    standardize: bool = False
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

    @property
    def blank_effects_(self) -> dict[str, Array]:
        """What each output's linear prediction gains where a column is mended, if that tells."""
        check_is_fitted(self)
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
        names = [*self.coef_names_, *self._marks]
        return summarize(fitted, self._law(), X, names, self._class_names(), level, ranges)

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
            names = [*self.coef_names_, *self._marks]
            return self._reported(
                Reporter(fitted, self._findings, self._stages, names, target), X, at
            )

    def cell_report(self, X: object) -> Frame:
        """Each cell of X that a model with `cells="mend"` fills in, under X's own labels.

        Its columns are `row`, `column`, the `observed` value, the `mended` one, and the `reason`.
        """
        return self._cell_reader("cell_report").report(X)

    def mend(self, X: object) -> object:
        """A copy of X with those cells filled in, and with its text read as the model reads it.

        A blank level becomes the likeliest one. A column that is left out stays as it is.
        """
        return self._cell_reader("mend").copy(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if self.cells is not None or isinstance(self.method, Screening):
            # Tags are read before the parameters are checked, which is left to fit.
            with contextlib.suppress(TypeError, ValueError, PluginError):
                method = _settings.make_method(self.method, self.cells)
                tags.input_tags.allow_nan = _settings.mending_screen(method) is not None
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
            alpha=self._first_alpha(),
            l1_ratio=self.l1_ratio,
            fit_intercept=bool(self.fit_intercept),
            projector=self.projector,
            standardize=self.standardize,
        )

    def _first_alpha(self) -> float:
        return self.alpha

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

    def _read(self, X: object) -> object:
        check_is_fitted(self)
        if self._screen:
            return self._cell_reader().table(X)
        return _reading.apply(self, X, self._encoding)

    def _read_training(self, X: object, y: object) -> object:
        """For a model that mends, a formula waits for the targets."""
        for warning in slips.misaligned(X, y):
            _settings.warn(warning)
        has_intercept = _checks.flag("fit_intercept", self.fit_intercept)
        self._fit_parameters = self._parameters()
        self._screen = _settings.mending_screen(_settings.make_method(self.method, self.cells))
        if self._screen:
            table, self._encoding = _mending.learn(self, X, self.formula, has_intercept)
            return table
        is_penalized = bool(_checks.number("alpha", self._fit_parameters["alpha"]))
        found, self._encoding = _reading.learn(self, X, self.formula, has_intercept, is_penalized)
        return found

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

    def _refound(self, caller: str, X: object, y: object, *per_row: object) -> Fitted:
        """The fit beside its training rows, which the user has given again."""
        table, (y, weights, _) = self._read(X), self._targets(y, per_row[0])
        columns = Columns(self._numeric_targets(y), weights, *per_row[1:])
        problem = self._problem(table, columns, self.loss_)
        advice = f"{caller} needs the rows that the model was fitted on, in their order"
        if problem.n_samples != len(self.weights_):
            raise ValueError(f"{advice}: {len(self.weights_)} rows, not {problem.n_samples}.")
        names = columns.differences(self._checksums) if self._checksums else []
        if caller == "report" and per_row[0] is None:
            names = [name for name in names if name != "sample_weight"]
        if names:
            raise ValueError(f"{advice}, but {names[0]} is not what fit was given.")
        if not self._screen:
            precision = read_precisions(self._precision(columns), problem.n_samples)
            return self._fitted(problem, as_rows(table), self.weights_, precision)

        def weighted(cells: Array, weights: Array) -> LinearProblem:
            return self._problem(cells, attrs.evolve(columns, sample_weight=weights), self.loss_)

        filled = (rows := self._mended(table)).problem(problem)
        fitted = self._fitted(filled, as_rows(filled.cells()), self.weights_, precisions(filled))
        others = functools.partial(rows.other_mendings, problem, self.weights_, weighted)
        return attrs.evolve(fitted, other_mendings=others)

    def _coefficients(self) -> Array:
        """A row for each output: its slopes, the effects of any marks, and its intercept."""
        effects = [effects_in(self._findings)] if self._screen else []
        return np.column_stack([np.atleast_2d(self.coef_), *effects, self.intercept_])

    def _fitted(self, problem: LinearProblem, rows: Rows, trust: Array, precision: Array) -> Fitted:
        given = self._fit_parameters
        design = Design(rows, given["fit_intercept"])
        return Fitted(
            problem=problem,
            design=design,
            w=self._coefficients()[:, : design.width],
            trust=trust,
            precision=precision,
            domain=self._domain(rows.shape[1]),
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

    def _with_formula(self, X: object, table: object, columns: Columns) -> object:
        """The problem's own table, if a formula has waited for the targets."""
        if not self._screen or self.formula is None:
            return table
        problem, has_intercept = (
            self._problem(table, columns, self._loss()[0]),
            bool(self.fit_intercept),
        )
        table, self._encoding = _mending.learn_formula(
            self.formula, X, has_intercept, self._screen, problem, self._encoding
        )
        return table

    def _solver(self) -> Solver:
        epsilon = _checks.number("epsilon", self.epsilon, high=0.5)
        # Behind a formula, the bad cells are blanks already.
        cells = Mend(bad_values=False) if "base" in self._encoding else self.cells
        self._stages = stages_of(method := _settings.make_method(self.method, cells))
        domain, assumptions = self._domain(self._width), self.assumptions or {}
        return _settings.make_solver(epsilon, method, self.estimator, domain, assumptions)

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
        warn, solver, (loss, ignored) = warn or self._warn, self._solver(), self._loss()
        problem = self._problem(table, columns, loss)
        reasons = dict.fromkeys(ignored, f"loss={self.loss!r}")
        if not self._fit_parameters["alpha"]:
            reasons |= {name: "alpha=0" for name in ("l1_ratio",) if getattr(self, name)}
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
            float(
                result.constants.get("contamination_upper", max(self.epsilon, self.contamination_))
            ),
        )
        self.guarantee_, self._findings = result.guarantee, result.findings
        for name in self._READ_FROM_THE_RUN:
            self.__dict__.pop(name, None)
        if self._screen:
            self._training_rows = self._mended(table)
            self._pending = self._training_rows.run(problem, result)
        outputs = result.w.reshape(-1, self._width + bool(self.fit_intercept))
        return np.pad(outputs, [(0, 0), (0, 1 - bool(self.fit_intercept))])

    def _conclude(self, X: object, table: object, done_to_y: str) -> None:
        """Once the coefficients are set. With Dask, what needs another pass is left undone."""
        if self._screen:
            rows = self.__dict__.pop("_training_rows")
            changes = self._cell_reader().changes(X, rows.cells, rows.mended)
            if changes := changes | ({"the target": done_to_y} if done_to_y else {}):
                _settings.warn(MendedCellsWarning(changes=changes))
        if not is_dask(table):
            self._fetch_weights()

    def _warn(self, warning: Warning) -> None:
        if isinstance(warning, MendedCellsWarning):
            return  # The fit ends with one in the frame's own terms.
        if (
            isinstance(warning, SeparationWarning)
            and warning.intercept
            and "base" not in self._encoding
        ):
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
