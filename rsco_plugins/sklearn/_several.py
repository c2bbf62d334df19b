"""A regressor with several outputs, as a model for each that share their trust."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self, cast

import attrs
import numpy as np
from sklearn.base import clone

from rsco_core import Array, Guarantee
from rsco_plugins._data.groups import totals_by_group
from rsco_plugins._data.intake import is_dask, is_frame
from rsco_plugins._frames.per_row import Columns
from rsco_plugins._reports.outputs import Blame, joint_report
from rsco_plugins._reports.report import Frame
from rsco_plugins.data_warnings import EpsilonTooSmallWarning
from rsco_plugins.losses import Squared
from rsco_plugins.methods import Screening
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening.mending._allowance import with_effects
from rsco_plugins.screening.sources._run import after_rows
from rsco_plugins.sklearn import _settings
from rsco_plugins.sklearn._base import RobustLinearModel
from rsco_plugins.sklearn._outputs import Together, together
from rsco_plugins.sklearn._reporting import Given, target_name

_GUARANTEE = Guarantee(
    None,
    "A row has the least trust that the screening of an output, of a contrast of outputs, or of "
    "all residuals gives it.",
    ("The margin bound holds for an output's own fit, before the others took rows away.",),
)


def columns_of(y: object) -> list[object] | None:
    """None unless it has two or more. Those of a frame keep their names and its index."""
    if hasattr(y, "tocsr") or getattr(y, "ndim", 2) != 2:
        return None
    try:
        is_kept = is_frame(y) or is_dask(y) or np.ma.isMaskedArray(y)
        table = cast(Array, y) if is_kept else np.asarray(y)
    except ValueError:  # The reading of one target names the fault.
        return None
    if len(table.shape) != 2 or table.shape[1] < 2:
        return None
    return [getattr(table, "iloc", table)[:, at] for at in range(table.shape[1])]


def for_each(name: str, value: object, count: int) -> list[object]:
    """An argument that has a column for each output, or is the same for all."""
    if (found := columns_of(value)) is None:
        return [value] * count
    if len(found) != count:
        raise ValueError(f"{name} must have one column, or {count} as y has; got {len(found)}.")
    return found


class SeveralOutputs(RobustLinearModel):
    estimators_: list[Self]
    _blame: Blame

    def _takes_several(self) -> bool:
        method = _settings.make_method(self.method, self.cells)
        return isinstance(self._loss()[0], Squared) and isinstance(method, Screening)

    def _fit_several(self, fit: Callable[..., object], given: Given) -> None:
        """`fit` is that of one output, which a subclass's own may only wrap."""
        outputs = columns_of(given.y) or []
        if not self._takes_several():
            raise ValueError(
                f'y has {len(outputs)} columns, and several outputs need loss="squared" and '
                'method="screening". Use scikit-learn\'s MultiOutputRegressor for any other.'
            )
        models, offsets = (
            [clone(self) for _ in outputs],
            for_each("offset", given.offset, len(outputs)),
        )
        each = [
            attrs.evolve(given, y=y, offset=own) for y, own in zip(outputs, offsets, strict=True)
        ]
        for model, own in zip(models, each, strict=True):
            fit(model, **attrs.asdict(own, recurse=False))
            model._fetch_weights()
        _join(self, models, each)

    def _each(self, offset: object) -> Iterator[tuple[Self, object]]:
        """The model of each output, and its offset."""
        offsets = for_each("offset", offset, len(self.estimators_))
        return zip(self.estimators_, offsets, strict=True)

    def _outputs(self, y: object) -> list[object]:
        if len(found := columns_of(y) or [y]) != len(self.estimators_):
            raise ValueError(
                f"y must have {len(self.estimators_)} columns, as at fit; got {len(found)}."
            )
        return found

    def _report(self, labelled: object, given: Given, rows: str, target: str) -> Frame:
        if not self._has_several:
            return super()._report(labelled, given, rows, target)
        outputs = self._outputs(given.y)
        names = [target_name(own, f"y{at}") for at, own in enumerate(outputs)]
        reports = [
            model._report(None, attrs.evolve(given, y=y, offset=offset), rows, name)
            for (model, offset), y, name in zip(
                self._each(given.offset), outputs, names, strict=True
            )
        ]
        return joint_report(labelled, self._blame, names, reports)


def _join(parent: SeveralOutputs, models: Sequence[SeveralOutputs], given: Sequence[Given]) -> None:
    """Refits the `models`, which were `given` these arguments, and makes the `parent` their sum."""
    fitted = [model._refound("fit", own) for model, own in zip(models, given, strict=True)]
    X, precision = given[0].X, given[0].precision
    table, seed = models[0]._read(X), int(np.random.default_rng(parent._seed()).integers(2**31))
    method = _settings.make_method(parent.method, models[0]._cells_of_the_solver)
    chosen = parent.estimator, parent.assumptions or {}
    solver = _settings.make_builder(parent.epsilon, method, None, *chosen).build()

    groups = None if models[0]._group_names is None else models[0]._groups("fit")

    def screened(at: int, y: Array, weights: Array) -> Array:
        problem = models[at]._problem(
            table, Columns(y, weights, None, precision, groups), Squared()
        )
        return solver.solve(problem, seed=seed, warn=lambda warning: None).weights

    is_whole = np.ones(len(fitted[0].trust), dtype=bool)
    for model in (model for model in models if model._screen):
        is_whole &= ~model._mended(model._read(X)).mended.is_mended.any(axis=1)
    found = together(fitted, screened, is_whole, seed)

    weight = np.max([each.sample_weight for each in fitted], axis=0)
    dropped = max(float(1 - weight @ found.trust / weight.sum()), 0.0)
    # With sources, ε bounds the bad ones, and again the bad rows among the rest.
    if parent.epsilon and dropped > ROOM * parent.epsilon * (2 if groups else 1):
        _settings.warn(EpsilonTooSmallWarning(epsilon=parent.epsilon, bad=dropped, dropped=dropped))
    if not found.converged and all(model.converged_ for model in models):
        _settings.warn(
            _settings.FitConvergenceWarning("The last fit stopped short of its optimum.")
        )
    for model, w, each in zip(models, found.w, fitted, strict=True):
        _take(model, w, found.trust * np.sign(each.sample_weight))
        if groups:
            totals = totals_by_group(len(groups.names), groups.numbers, each.sample_weight)
            kept = totals_by_group(len(totals), groups.numbers, each.sample_weight * found.trust)
            trust = after_rows(model.group_weights_, totals, kept)
            model._findings = {**model._findings, "group_weights": trust}
        model.converged_ &= found.converged
    _sum_up(parent, models, found, dropped)


def _take(model: RobustLinearModel, w: Array, trust: Array) -> None:
    model.coef_ = w[: model._width].copy()
    model.intercept_ = float(w[-1]) if model.fit_intercept else 0.0
    if model._screen:
        effects = w[None, model._width : len(w) - bool(model.fit_intercept)]
        model._findings = with_effects(model._findings, effects)
    model.weights_, model.inlier_mask_, model.guarantee_ = trust, trust >= 0.5, _GUARANTEE


def _sum_up(
    parent: SeveralOutputs, models: Sequence[SeveralOutputs], found: Together, dropped: float
) -> None:
    parameters = parent.get_params(deep=False)
    # What is known of X is the same for all, and what is known of one output is not the parent's.
    for name, value in vars(models[0]).items():
        if name not in parameters and not name.startswith(("_noise", "alphas_", "cv_losses_")):
            setattr(parent, name, value)
    for name in ("coef_", "intercept_", "alpha_"):
        if hasattr(models[0], name):
            setattr(parent, name, np.array([getattr(model, name) for model in models]))
    parent.weights_, parent.inlier_mask_ = found.trust, found.trust >= 0.5
    parent.converged_ = all(model.converged_ for model in models)
    lows, highs = np.transpose([model.contamination_interval_ for model in models])
    share = max(dropped, *(model.contamination_ for model in models))
    unsure = float(np.max(highs - [model.contamination_ for model in models]))
    parent.contamination_, parent.contamination_interval_ = (
        share,
        (float(lows.max()), share + unsure),
    )
    if parent._group_names is not None:
        least = np.min([model.group_weights_ for model in models], axis=0)
        parent._findings = {**parent._findings, "group_weights": least}
    is_joint = (found.alone.min(axis=0) >= 0.5) & (found.trust < found.alone.min(axis=0))
    sizes, rows = np.abs(found.sizes), np.arange(len(is_joint))
    output = np.where(is_joint, sizes.argmax(axis=0), np.lexsort([-sizes, found.alone], axis=0)[0])
    blame = Blame(
        output=output,
        is_joint=is_joint,
        size=found.sizes[output, rows],
        gap=found.gaps[output, rows],
    )
    parent.estimators_, parent._blame = list(models), blame
