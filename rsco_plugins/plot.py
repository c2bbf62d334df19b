"""Pictures of a fit or of an experiment. Each draws on `ax`, or a new figure, and returns it."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from rsco_core import Array, DataWarning, Result
from rsco_plugins import _checks
from rsco_plugins._data.intake import row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, Summary

__all__ = [
    "cell_map",
    "convergence",
    "diagnostics",
    "epsilon_path",
    "group_weights",
    "risk_curves",
    "row_weights",
]

_checks.require_extra(__name__, "matplotlib", package="matplotlib")

_MOST_TICKS = 8
_MOST_NAMES = 8
_MOST_COLUMNS = 40
_ROWS_NAMED = 5
_NAME_PIXELS = 30
# In standard deviations. Beyond the first the axis is logarithmic, and it ends at the second.
_LINEAR_UP_TO, _FURTHEST = 10.0, 1e6


def convergence(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The norm of the robust gradient at each step."""
    ax = _axes(ax)
    norms = [step.gradient_norm for step in result.history]
    ax.plot([step.index for step in result.history], norms, marker=".")
    ax.set(xlabel="step", ylabel="norm of the robust gradient")
    if norms and min(norms) > 0:
        ax.set_yscale("log")
    return ax


def row_weights(weights: object, *, bad: object = None, ax: "Axes | None" = None) -> "Axes":
    """Each row's trust, from `result.weights` or `model.weights_`; known `bad` rows are red."""
    trust = _checks.real_array("weights", weights).ravel()
    is_bad = np.zeros(len(trust)) if bad is None else _checks.vector("bad", bad, len(trust))
    ax = _axes(ax)
    for rows, label, color in ((is_bad == 0, "clean", "tab:blue"), (is_bad != 0, "bad", "tab:red")):
        ax.scatter(np.flatnonzero(rows), trust[rows], s=8, color=color, label=label)
    ax.set(xlabel="row", ylabel="weight", ylim=(-0.05, 1.05))
    if bad is not None:
        ax.legend()
    return ax


def group_weights(
    model: "RobustRegressor | RobustClassifier", *, most: int = 30, ax: "Axes | None" = None
) -> "Axes":
    """The trust in the `most` least trusted sources of a fit with `groups`; red under a half."""
    trust, names = model.group_weights_, model.groups_
    shown = np.argsort(trust, kind="stable")[: _checks.count("most", most)]
    places, colors = np.arange(len(shown)), np.where(trust[shown] < 1 / 2, "tab:red", "tab:blue")
    ax = _axes(ax)
    ax.hlines(places, 0, trust[shown], color="0.8", zorder=1)
    ax.scatter(trust[shown], places, color=colors.tolist())
    ax.set_yticks(places, [*map(str, names[shown])], parse_math=False)
    label = f"the {len(shown)} least trusted of {len(trust)} sources"
    ax.set(xlabel="trust", xlim=(-0.05, 1.05), ylim=(len(shown) - 0.5, -0.5))
    ax.set_ylabel(label if len(shown) < len(trust) else "source")
    return ax


def cell_map(
    model: "RobustRegressor | RobustClassifier", X: object, *, ax: "Axes | None" = None
) -> "Axes":
    """Where in X a model with `cells="mend"` fills in a cell: grey for a blank, red for a value."""
    # Labels may repeat, so the rows go by their positions.
    report = model.cell_report(X.reset_index(drop=True) if hasattr(X, "reset_index") else X)
    rows, width = np.shape(cast(Array, X))
    labels = [*getattr(X, "columns", range(width))]
    places, is_blank = report["column"].map(labels.index), report["reason"] == "blank"
    ax = _axes(ax)
    for cells, label, color in ((is_blank, "blank", "0.6"), (~is_blank, "bad", "tab:red")):
        middles, label = places[cells].to_numpy(float), f"{label} ({cells.sum()})"
        ax.hlines(report["row"][cells], middles - 0.45, middles + 0.45, color=color, label=label)
    ax.set(xlim=(-0.5, width - 0.5), ylim=(rows - 0.5, -0.5), ylabel="row")
    step = -(-width // _MOST_COLUMNS)
    ax.set_xticks(range(0, width, step), [*map(str, labels[::step])], rotation=90, parse_math=False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def risk_curves(
    x: object,
    risks: Mapping[str, object],
    *,
    lower_bound: object = None,
    xlabel: str = "ε",
    ax: "Axes | None" = None,
) -> "Axes":
    """Excess risk against ε, or any other `x`, on logarithmic axes, with the fitted slopes.

    Each entry of `risks` has a column for each x, and may have a row for each seed. The line is
    their mean, and the band one standard error.
    """
    points = _checks.real_array("x", x).ravel()
    curves = {name: np.atleast_2d(_checks.real_array(name, runs)) for name, runs in risks.items()}
    bounds = {}
    if lower_bound is not None:
        bounds["lower bound"] = _checks.vector("lower_bound", lower_bound, len(points))[None]
    for name, runs in {"x": points[None], **curves, **bounds}.items():
        if runs.shape[1:] != points.shape or not np.all(runs.mean(axis=0) > 0):
            raise ValueError(f"{name} must have a positive value for each of the {len(points)} x.")

    ax = _axes(ax)
    for name, runs in (curves | bounds).items():
        mean, error = runs.mean(axis=0), runs.std(axis=0) / np.sqrt(max(len(runs) - 1, 1))
        label = name
        if len(points) > 1:
            label += f" (slope {np.polyfit(np.log(points), np.log(mean), 1)[0]:.2f})"
        (line,) = ax.loglog(points, mean, "k--" if name in bounds else "o-", label=label)
        ax.fill_between(points, mean - error, mean + error, color=line.get_color(), alpha=0.2)
    ax.set(xlabel=xlabel, ylabel="excess risk")
    if len(points) <= _MOST_TICKS:
        ax.set_xticks(points, [f"{point:g}" for point in points])
        ax.set_xticks([], minor=True)
    ax.legend(fontsize="small")
    return ax


def diagnostics(
    model: object, X: object, y: object, *, ax: "Axes | None" = None, **fit_arguments: object
) -> "Axes":
    """Each row's residual against its leverage, with the dropped rows marked.

    Both come from `Summary`. A row beyond a million standard deviations is drawn there.

    Args:
        model: A fitted `RobustRegressor` or `RobustClassifier`, or a pipeline that ends in one.
        X, y, fit_arguments: As they were given to its `fit`; for a pipeline, as `step__argument`.
    """
    robust, table, arguments = _last_step(model, X, fit_arguments)
    summary = robust.summary(table, y, ranges=False, **arguments)  # type: ignore[arg-type]
    points = np.column_stack([summary.leverage, summary.residuals]).clip(-_FURTHEST, _FURTHEST)
    kept, dropped = points[robust.inlier_mask_], points[summary.dropped]
    ax = _axes(ax)
    ax.axhline(0, color="0.8", linewidth=1, zorder=0)
    ax.scatter(kept[:, 0], kept[:, 1], s=10, alpha=0.5, linewidths=0, label=f"kept ({len(kept)})")
    label = f"dropped ({len(dropped)})"
    ax.scatter(dropped[:, 0], dropped[:, 1], s=22, marker="x", color="tab:red", label=label)
    for values, set_scale in zip(points.T, (ax.set_xscale, ax.set_yscale), strict=True):
        if np.abs(values).max() > 3 * _LINEAR_UP_TO:
            set_scale("symlog", linthresh=_LINEAR_UP_TO, linscale=2)
    ax.margins(0.08)
    ax.set_xlim(left=0)
    # From X itself, since a pipeline's steps may lose the index.
    _name_points(ax, dropped[:_ROWS_NAMED], map(str, row_labels(X, summary.dropped)))
    ax.set(xlabel="leverage: distance from the kept rows", ylabel="standardized residual")
    ax.legend()
    return ax


def _name_points(ax: "Axes", points: Array, names: Iterable[str]) -> None:
    """But not those so close to an earlier one that the names would overlap."""
    pixels = ax.transData.transform(points)
    for place, (name, (across, up)) in enumerate(zip(names, points, strict=False)):
        if np.all(np.linalg.norm(pixels[:place] - pixels[place], axis=1) > _NAME_PIXELS):
            ax.annotate(f" {name}", (across, up), fontsize="small", va="bottom", parse_math=False)


def epsilon_path(
    model: object,
    X: object,
    y: object,
    epsilons: object = (0, 0.01, 0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3),
    *,
    ax: "Axes | None" = None,
    **fit_arguments: object,
) -> "Axes":
    """The coefficients and the dropped share as ε grows. Choose an ε past which both level off.

    Each coefficient is multiplied by its column's standard deviation, and the largest are named.

    Args:
        model: A `RobustRegressor` or `RobustClassifier`, or a pipeline that ends in one. A copy is
            fitted for each ε.
        X, y, fit_arguments: As for its `fit`.
        epsilons: The values of ε.
    """
    grid = np.unique(_checks.real_array("epsilons", epsilons)).astype(np.float64)
    if not len(grid):
        raise ValueError("epsilons must hold at least one value.")
    robust, table, arguments = _last_step(copy.deepcopy(model), X, fit_arguments, fit_to=y)
    paths, dropped = [], []
    for epsilon in grid:
        # The picture is there to show which ε are too small.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            robust.set_params(epsilon=float(epsilon)).fit(table, y, **arguments)
        paths.append(np.atleast_2d(robust.coef_))
        weight = _checks.sample_weights(arguments.get("sample_weight"), len(robust.weights_))
        dropped.append(np.average(1 - robust.weights_, weights=weight))

    ax = _axes(ax)
    summary = robust.summary(table, y, ranges=False, **arguments)  # type: ignore[arg-type]
    _draw_paths(ax, grid, np.array(paths), summary)
    shares = ax.twinx()
    shares.fill_between(grid, dropped, color="0.5", alpha=0.2, linewidth=0)
    shares.set(ylabel="share dropped (grey)", ylim=(0, 2 * max(*dropped, 0.01)))
    return ax


def _draw_paths(ax: "Axes", grid: Array, paths: Array, summary: "Summary") -> None:
    columns = summary.names[: paths.shape[2]]
    names = [f"{label}: {name}" for label in summary.classes for name in columns] or columns
    effects = (paths * summary.spreads[: len(columns)]).reshape(len(grid), -1)
    order = np.argsort(-np.abs(effects[-1]), kind="stable")
    lines = ax.plot(grid, effects[:, order[:_MOST_NAMES]], marker=".")
    ax.plot(grid, effects[:, order[_MOST_NAMES:]], color="0.6", linewidth=0.5, zorder=1)
    # A dollar sign would start a formula.
    labels = [names[j].replace("$", r"\$") for j in order[:_MOST_NAMES]]
    ax.legend(lines, labels, fontsize="small", ncols=2, loc="upper right")
    # A poisoned fit may be anywhere, and must not squash the others. The legend needs room too.
    reach = 3 * float(np.abs(effects[-1]).max()) or np.inf
    low, high = np.clip([effects.min(initial=0), effects.max(initial=0)], -reach, reach)
    room = (high - low or 1.0) / 20
    ax.set_ylim(low - room, high + room * (2 + 0.75 * len(labels)))
    ax.set(xlabel="ε", ylabel="coefficient × standard deviation of its column")


def _last_step(
    model: object, X: object, arguments: Mapping[str, object], fit_to: object = None
) -> "tuple[RobustRegressor, object, Mapping[str, object]]":
    """The robust model and what reaches it; with `fit_to`, the steps before it are fitted."""
    while steps := getattr(model, "steps", None):
        by_step: dict[str, dict[str, object]] = {name: {} for name, _ in steps}
        for key, value in arguments.items():
            name, _, argument = key.partition("__") if "__" in key else (steps[-1][0], "", key)
            _checks.choice(f"The step of {key}", name, (*by_step,))
            by_step[name][argument] = value
        for name, step in steps[:-1]:
            if step in (None, "passthrough"):
                continue
            X = (
                step.transform(X)
                if fit_to is None
                else step.fit_transform(X, fit_to, **by_step[name])
            )
        model, arguments = steps[-1][1], by_step[steps[-1][0]]
    if not hasattr(model, "summary") or not hasattr(model, "epsilon"):
        raise TypeError(
            "model must be a RobustRegressor, a RobustClassifier or a pipeline that ends in one; "
            f"got {type(model).__name__}."
        )
    return cast("RobustRegressor", model), X, arguments


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
