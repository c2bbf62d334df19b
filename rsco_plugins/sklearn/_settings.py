"""Turns an estimator's parameters into a loss and a solver, and reports those that go unused."""

import contextlib
import functools
import inspect
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Literal, TypeAlias

import attrs
from sklearn import exceptions
from sklearn.utils.metadata_routing import get_routing_for_object

from rsco_core import (
    AssumptionError,
    Builder,
    CellScreen,
    ConvergenceWarning,
    Loss,
    MendingScreen,
    Method,
    Projector,
    RobustMeanEstimator,
    Solver,
    registered,
)
from rsco_plugins.methods import Screening

Assumptions: TypeAlias = Mapping[str, float | Literal["estimate"]]

DEFAULT_ESTIMATOR = "evidence"


class FitConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):  # type: ignore[misc]
    """A filter for either parent catches it."""


def warn(warning: Warning) -> None:
    """Issue it from the first line outside this library."""
    if isinstance(warning, ConvergenceWarning):
        warning = FitConvergenceWarning(*warning.args)
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rsco_"):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def make_loss(
    choice: object, options: Mapping[str, object], usual: tuple[str, ...]
) -> tuple[Loss, list[str]]:
    """The loss, and the names of the options that it has no use for."""
    if not isinstance(choice, str | type) and isinstance(choice, Loss):
        return choice, list(options)
    wanted = (
        f"loss must be one of {', '.join(map(repr, usual))}, another registered name, or an "
        f"instance with values(z, y) and slopes(z, y); got {choice!r}."
    )
    if not isinstance(choice, str):
        raise ValueError(wanted)
    try:
        plain = registered("loss", choice)
    except ValueError as error:
        raise ValueError(f"{wanted} {error}") from None
    if not options:
        return plain, []
    accepted = inspect.signature(type(plain)).parameters
    used = {name: value for name, value in options.items() if name in accepted}
    return registered("loss", choice, **used), [name for name in options if name not in used]


def make_method(choice: Method | str, cells: CellScreen | str | None) -> Method:
    if choice == "screening" and (cells is None or cells == "mend"):
        return _usual_method(cells)
    method = registered("method", choice) if isinstance(choice, str) else choice
    if cells is None:
        return method
    if not isinstance(method, Screening):
        raise ValueError(f'cells={cells!r} works only with method="screening"; got {choice!r}.')
    return attrs.evolve(method, cells=cells)


@functools.cache
def _usual_method(cells: str | None) -> Method:
    return Screening(cells=cells) if cells else Screening()


@functools.lru_cache
def usual_solver(epsilon: float, cells: str | None) -> Solver:
    """Checking the parts takes a tenth of a small fit, so the default ones are checked once."""
    return make_builder(epsilon, _usual_method(cells), None, DEFAULT_ESTIMATOR, {}).build()


def mending_screen(method: Method) -> MendingScreen | None:
    screen = method.cells if isinstance(method, Screening) else None
    return screen if isinstance(screen, MendingScreen) else None


def make_builder(
    epsilon: float,
    method: Method,
    projector: Projector | None,
    estimator: RobustMeanEstimator | str,
    assumptions: Assumptions,
) -> Builder:
    builder = Solver.builder().assume(**assumptions).assume(epsilon=epsilon).method(method)  # type: ignore[arg-type]
    slots = {default.slot for default in method.defaults({"epsilon", *assumptions})}
    # The builder refuses an estimator that the method ignores, which suits all but the default.
    if "estimator" in slots or estimator != DEFAULT_ESTIMATOR:
        builder = builder.estimator(estimator)
    return builder if projector is None else builder.projector(projector)


@contextlib.contextmanager
def in_estimators_words() -> Iterator[None]:
    try:
        yield
    except AssumptionError as error:
        error.add_note(
            "In a scikit-learn estimator, .assume(a=1) is written assumptions={'a': 1}, and "
            ".estimator(b) is written estimator=b."
        )
        raise


def takes_groups(splitter: object) -> bool:
    """Those of scikit-learn that have no use for them warn; any other is given them."""
    if not hasattr(splitter, "get_metadata_routing"):
        return hasattr(splitter, "split")
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))
