"""The practical method: its options and defaults. The stages are in `rsco_plugins.screening`."""

import functools
import inspect
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import TypeVar

import attrs

from rsco_core import (
    CellScreen,
    Challenger,
    Component,
    Contract,
    Default,
    Diagnostic,
    GroupSearch,
    Guarantee,
    MendingScreen,
    Outcome,
    OutlierModel,
    PartKind,
    Plan,
    Provision,
    Requirement,
    registered,
)
from rsco_plugins import screening
from rsco_plugins._parts import all_parts
from rsco_plugins.challengers import Clusters, GradientFilter, Leverage, Trimming
from rsco_plugins.estimators import EvidenceFilter
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.screening._driver import Stages, run
from rsco_plugins.screening._tables import NEEDS_MENDING
from rsco_plugins.screening.mending import _run as mending

_T = TypeVar("_T")

_CHALLENGERS = (Trimming(), Leverage(), Clusters(), GradientFilter())
_CELLS, _SEARCH = screening.ColumnRanges(), screening.AutoSearch()
_OUTLIERS = screening.AutoOutliers()
_DIAGNOSTICS = (
    screening.EpsilonTooSmall(),
    screening.DroppedPattern(),
    screening.DroppedTotal(),
    screening.DroppedTail(),
    screening.SpoiledCells(),
    screening.DroppedClasses(),
    screening.RareLevels(),
    screening.MissingCurves(),
    screening.Backdoors(),
)
_DEFAULTS: dict[type, Sequence[object]] = {
    CellScreen: [_CELLS],
    GroupSearch: [_SEARCH],
    OutlierModel: [_OUTLIERS],
    Diagnostic: _DIAGNOSTICS,
}


@functools.cache
def _arguments(protocol: type, method: str) -> list[str]:
    return [*inspect.signature(getattr(protocol, method)).parameters][1:]


def _checked(option: str, stage: _T, protocol: type, method: str) -> _T:
    """Two protocols have a `fit`, so its arguments must tell them apart."""
    if any(stage is own for own in _DEFAULTS[protocol]):  # Each fit makes a `Screening` anew.
        return stage
    arguments = _arguments(protocol, method)
    try:
        if isinstance(stage, protocol) and not isinstance(stage, type):
            inspect.signature(getattr(stage, method)).bind(*arguments)
            return stage
    except TypeError:
        pass
    raise TypeError(
        f"{option} must be a registered name or a {protocol.__name__}: an instance with a contract "
        f"and {method}({', '.join(arguments)}); got {stage!r}."
    )


def _challengers(choices: Iterable[Challenger | str]) -> tuple[Challenger, ...]:
    if choices is _CHALLENGERS:
        return _CHALLENGERS
    listed = [choices] if isinstance(choices, str | Challenger) else choices
    found = tuple(registered("challenger", c) if isinstance(c, str) else c for c in listed)
    for challenger in found:
        if isinstance(challenger, type) or not isinstance(challenger, Challenger):
            raise TypeError(
                "challengers must be registered names, or instances with a contract and a "
                f"propose method; got {challenger!r}."
            )
    return found


def _cells(choice: CellScreen | str) -> CellScreen:
    stage = registered("cell_screen", choice) if isinstance(choice, str) else choice
    return _checked("cells", stage, CellScreen, "fit")


def _search(choice: GroupSearch | str) -> GroupSearch:
    stage = registered("group_search", choice) if isinstance(choice, str) else choice
    return _checked("search", stage, GroupSearch, "search")


def _outliers(choice: OutlierModel | str) -> OutlierModel:
    stage = registered("outlier_model", choice) if isinstance(choice, str) else choice
    return _checked("outliers", stage, OutlierModel, "fit")


def _diagnostics(choices: Iterable[Diagnostic | str] | Diagnostic) -> tuple[Diagnostic, ...]:
    listed = (
        choices if isinstance(choices, Iterable) and not isinstance(choices, str) else [choices]
    )
    found = (registered("diagnostic", c) if isinstance(c, str) else c for c in listed)
    return tuple(_checked("Each of diagnostics", stage, Diagnostic, "measure") for stage in found)


@attrs.frozen
class Screening:
    """Trusts each row by its chance of being real, judged from a start that bad rows cannot turn.

    It needs only an upper bound on ε. `.iterations(r)` allows r rounds in place of 3. Each part is
    a registered name or an instance; the built-in stages are in `rsco_plugins.screening`.

    Args:
        challengers: They propose rows for the search to leave out. To add yours, pass
            `(*Screening().challengers, yours)`.
        cells: Flags improbable cells. By default `"column-ranges"`; `"mend"` first mends them.
        search: Finds the start. By default `"auto"`.
        outliers: Gives each row's chance of being real. By default `"auto"`.
        diagnostics: They give the warnings. By default all the built-in ones.
    """

    challengers: tuple[Challenger, ...] = attrs.field(default=_CHALLENGERS, converter=_challengers)
    cells: CellScreen = attrs.field(default=_CELLS, converter=_cells, kw_only=True)
    search: GroupSearch = attrs.field(default=_SEARCH, converter=_search, kw_only=True)
    outliers: OutlierModel = attrs.field(default=_OUTLIERS, converter=_outliers, kw_only=True)
    diagnostics: tuple[Diagnostic, ...] = attrs.field(
        default=_DIAGNOSTICS, converter=_diagnostics, kw_only=True
    )

    def __setstate__(self, state: dict[str, object]) -> None:
        # What an earlier release lacked takes its default.
        for field in attrs.fields(Screening):
            object.__setattr__(self, field.name, dict(state).get(field.name, field.default))

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in attrs.fields(Screening)}

    @property
    def contract(self) -> Contract:
        """It repeats its parts' needs, for a method that wraps it and lists no parts."""
        return self._contract

    @functools.cached_property
    def _contract(self) -> Contract:
        own = Requirement("epsilon", "state the corrupted fraction with .assume(epsilon=...)")
        parts = [each for pair in self.parts() for _, each in (pair, *all_parts(pair[1]))]
        theirs = [need for part in parts for need in part.contract.requires]
        theirs += [NEEDS_MENDING] * (
            self.cells is not _CELLS and isinstance(self.cells, MendingScreen)
        )
        provides = [Provision("lists_parts"), Provision("judges_groups")]
        return Contract(dict.fromkeys([own, *theirs]), provides=provides)

    def parts(self) -> Iterator[tuple[PartKind, Component]]:
        yield "cell_screen", self.cells
        yield "group_search", self.search
        yield from (("challenger", challenger) for challenger in self.challengers)
        yield "outlier_model", self.outliers
        yield from (("diagnostic", diagnostic) for diagnostic in self.diagnostics)

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [
            Default("projector", Unconstrained(), "no domain was given"),
            Default("estimator", EvidenceFilter(), "it is quick on clean data"),
        ]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(
            "The margin bound",
            "if at most ε of the weight is bad, then on the clean rows that it trusts, the "
            "answer's mean loss exceeds that of any proposed fit b by at most "
            "result.constants['margin']; on all clean rows, by at most σ‖w − b‖√(η/(1 − η)) more, "
            "where η is the share of them that it does not trust. That some proposed fit is good "
            "is measured, not proved.",
        )

    def run(self, plan: Plan, /) -> Outcome:
        stages = Stages(self.challengers, self.cells, self.search, self.outliers, self.diagnostics)
        if isinstance(self.cells, MendingScreen):
            return mending.run(plan, self.cells, stages, self.contract)
        return run(plan, stages, self.contract, plan.projector)
