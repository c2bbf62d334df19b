"""Pictures of a solve and of an experiment. Each draws on `ax`, or a new figure, and returns it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rsco_core import Result
from rsco_plugins import _checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "risk_curves", "row_weights"]

_checks.require_extra(__name__, "matplotlib", package="matplotlib")

_MOST_TICKS = 8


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


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
