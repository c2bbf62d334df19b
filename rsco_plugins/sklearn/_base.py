"""What both estimators share: input, the solver, and the linear prediction."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TypeAlias, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from rsco_core import Array, AssumptionError, Projector, RobustMeanEstimator, Solver
from rsco_plugins import _checks
from rsco_plugins._data.design import Design
from rsco_plugins._data.rows import Rows
from rsco_plugins._data.table import as_rows, check_finite, examine, is_dask
from rsco_plugins._learners.losses import SmoothLoss
from rsco_plugins._problems.former import LinearProblem
from rsco_plugins._problems.model import LinearModel
from rsco_plugins._statistics import Mask
from rsco_plugins.sklearn._free_intercept import FreeIntercept

Labels: TypeAlias = "np.ndarray[tuple[int, ...], np.dtype[np.generic[object]]]"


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
    alpha: float
    fit_intercept: bool
    estimator: RobustMeanEstimator | str
    projector: Projector | None
    assumptions: Mapping[str, float] | None
    random_state: int | np.random.RandomState | np.random.Generator | None

    coef_: Array
    weights_: Array
    inlier_mask_: Mask
    converged_: bool
    n_features_in_: int

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _read(self, X: object, *, reset: bool) -> Rows:
        checked = validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=is_dask(X),
            accept_sparse=True,
            ensure_all_finite=False,  # Our own check names the row and the column.
        )
        return as_rows(checked)

    def _read_targets(self, y: object) -> Labels:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return cast(Labels, column_or_1d(np.asarray(y), warn=True))

    def _solve(self, rows: Rows, targets: Array, loss: SmoothLoss, weight: Array) -> Array:
        """Sets the attributes of the rows, and returns a row of slopes and intercept per output."""
        design = Design(rows, _checks.flag("fit_intercept", self.fit_intercept))
        builder = (
            Solver.builder()
            .assume(**self.assumptions or {})
            .assume(epsilon=_checks.number("epsilon", self.epsilon, high=0.5))
            .method("screening")
            .estimator(self.estimator)
        )
        if self.projector is not None:
            builder = builder.projector(FreeIntercept(self.projector, design.width, rows.shape[1]))
        try:
            solver, alpha = builder.build(), _checks.number("alpha", self.alpha)
        except AssumptionError as error:
            error.add_note(
                "In a scikit-learn estimator, write .assume(a=1) as assumptions={'a': 1}."
            )
            raise

        model = LinearModel(examine(rows, weight), design, targets, loss, alpha, weight)
        result = solver.solve(LinearProblem(model), seed=self._seed())
        self.weights_, self.converged_ = result.weights, result.converged
        self.inlier_mask_ = result.weights >= 0.5
        return np.pad(model.unpack(result.w).T, [(0, 0), (0, 1 - design.intercept)])

    def _seed(self) -> int | np.random.Generator | None:
        if self.random_state is None or isinstance(self.random_state, np.random.Generator):
            return self.random_state
        return int(check_random_state(self.random_state).randint(2**31))

    def _linear(self, X: object) -> Array:
        check_is_fitted(self)
        rows = self._read(X, reset=False)
        check_finite(rows)
        return np.asarray(Design(rows, intercept=False).times(self.coef_.T) + self.intercept_)
