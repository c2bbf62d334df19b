"""The fit that both estimators share, and how its outcome is pickled."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import ClassVar, cast

import attrs
import numpy as np
from sklearn.utils import Tags, check_random_state

from rsco_core import (
    Array,
    CellScreen,
    Loss,
    PluginError,
    Result,
    Solver,
)
from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask
from rsco_plugins._frames.encoding import references
from rsco_plugins._frames.per_row import Columns
from rsco_plugins._problems import slips
from rsco_plugins._problems.linear import LinearProblem, rebalancing
from rsco_plugins._reports.report import stages_of
from rsco_plugins.data_warnings import MendedCellsWarning, SeparationWarning
from rsco_plugins.methods import ProjectedGradient, Screening
from rsco_plugins.screening import Mend
from rsco_plugins.sklearn import _mending, _reading, _settings, _theorem
from rsco_plugins.sklearn._reporting import ReportingModel
from rsco_plugins.sklearn._stored import FitParameters


@contextlib.contextmanager
def all_or_nothing(estimator: object) -> Iterator[None]:
    """A fit that fails leaves the earlier fit whole."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


class RobustLinearModel(ReportingModel):
    # With Dask, each waits until it is read or pickled.
    _READ_FROM_THE_RUN: ClassVar[tuple[str, ...]] = (
        "weights_",
        "inlier_mask_",
        "loss_",
        "_weightless",
        "_fingerprint",
    )

    # An offset or a precision can only be meant for this model, so routing needs no request.
    # Groups may be meant for a splitter alone.
    __metadata_request__fit: ClassVar = {"offset": True, "precision": True, "groups": False}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if self.cells is not None or isinstance(self.method, Screening):
            # Tags are read before the parameters are checked, which is left to fit.
            with contextlib.suppress(TypeError, ValueError, PluginError):
                method = _settings.make_method(self.method, self.cells)
                tags.input_tags.allow_nan = _settings.mending_screen(method) is not None
        return tags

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

    @property
    def _cells_of_the_solver(self) -> CellScreen | str | None:
        """Behind a formula, the bad cells are blanks already."""
        return Mend(bad_values=False) if "base" in self._encoding else self.cells

    def _result(self, problem: LinearProblem, warn: Callable[[Warning], None]) -> Result:
        epsilon = _checks.number("epsilon", self.epsilon, high=0.5)
        cells = self._cells_of_the_solver
        self._stages = stages_of(method := _settings.make_method(self.method, cells))
        domain, chosen = self._domain(self._width), (self.estimator, self.assumptions or {})
        seed, progress = self._seed(), _checks.flag("progress", self.progress)

        def solve(solver: Solver) -> Result:
            return solver.solve(problem, seed=seed, progress=progress, warn=warn)

        is_usual = domain is None and chosen == (_settings.DEFAULT_ESTIMATOR, {})
        if is_usual and self.method == "screening" and (cells is None or cells == "mend"):
            return solve(_settings.usual_solver(epsilon, cells))
        if is_papers := isinstance(method, ProjectedGradient) and _theorem.suits(problem, domain):
            chosen = _theorem.completed(*chosen, problem)
        builder = _settings.make_builder(epsilon, method, domain, *chosen)
        with _settings.in_estimators_words():
            if is_papers:
                given = bool(self.fit_intercept), epsilon, seed
                return _theorem.solved(builder, problem, *given, solve)
            return solve(builder.build())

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
        warn, (loss, ignored) = warn or self._warn, self._loss()
        problem = self._problem(table, columns, loss)
        reasons = dict.fromkeys(ignored, f"loss={self.loss!r}")
        if not self._fit_parameters["alpha"]:
            reasons |= {name: "alpha=0" for name in ("l1_ratio",) if getattr(self, name)}
        for name, reason in reasons.items():
            warn(UserWarning(f"{name}={getattr(self, name)} has no effect with {reason}."))

        solved = problem if balance is None else rebalancing(problem, balance)
        result = self._result(solved, warn)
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
        if isinstance(self.random_state, int):
            return _seed_of(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))


@functools.lru_cache
def _seed_of(number: int) -> int:
    return int(check_random_state(number).randint(2**31))
