"""The one hook that plugins implement."""

from collections.abc import Callable
from typing import TypeVar

import pluggy

from rsco_core._challenger import Challenger
from rsco_core._components import (
    Net,
    Penalty,
    Preconditioner,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
)
from rsco_core._loss import Loss
from rsco_core._method import Method
from rsco_core._screening import CellScreen, Diagnostic, GroupSearch, OutlierModel
from rsco_core._types import Kind

PROJECT = "rsco"


class Registrar:
    """Handed to `rsco_register`. Each method files a component class under a name.

    The keyword arguments of the class are the options that users pass with that name.
    """

    def __init__(self, file: Callable[[Kind, str, type], None]) -> None:
        self._file = file

    def estimator(self, name: str, component: type[RobustMeanEstimator]) -> None:
        self._file("estimator", name, component)

    def net(self, name: str, component: type[Net]) -> None:
        self._file("net", name, component)

    def projector(self, name: str, component: type[Projector]) -> None:
        self._file("projector", name, component)

    def penalty(self, name: str, component: type[Penalty]) -> None:
        self._file("penalty", name, component)

    def preconditioner(self, name: str, component: type[Preconditioner]) -> None:
        self._file("preconditioner", name, component)

    def smoother(self, name: str, component: type[Smoother]) -> None:
        self._file("smoother", name, component)

    def schedule(self, name: str, component: type[StepSchedule]) -> None:
        self._file("schedule", name, component)

    def method(self, name: str, component: type[Method]) -> None:
        self._file("method", name, component)

    def loss(self, name: str, component: type[Loss]) -> None:
        self._file("loss", name, component)

    def challenger(self, name: str, component: type[Challenger]) -> None:
        self._file("challenger", name, component)

    def cell_screen(self, name: str, component: type[CellScreen]) -> None:
        self._file("cell_screen", name, component)

    def group_search(self, name: str, component: type[GroupSearch]) -> None:
        self._file("group_search", name, component)

    def outlier_model(self, name: str, component: type[OutlierModel]) -> None:
        self._file("outlier_model", name, component)

    def diagnostic(self, name: str, component: type[Diagnostic]) -> None:
        self._file("diagnostic", name, component)


_Hook = TypeVar("_Hook", bound=Callable[[Registrar], None])


def hookimpl(function: _Hook) -> _Hook:
    """Marks a plugin's `rsco_register(register)` function."""
    return pluggy.HookimplMarker(PROJECT)(function)


class Specification:
    @pluggy.HookspecMarker(PROJECT)
    def rsco_register(self, register: Registrar) -> None:
        """Register named components."""
