"""A component in its slot, or inside another."""

from collections.abc import Mapping

import attrs

from rsco_core._challenger import Challenger
from rsco_core._components import (
    Component,
    Net,
    Penalty,
    Preconditioner,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
)
from rsco_core._contract import Contract
from rsco_core._method import Method
from rsco_core._screening import CellScreen, Diagnostic, GroupSearch, OutlierModel
from rsco_core._types import PartKind, Slot

# The fact by which a component declares run state, and the method that then carries it.
_RUN_STATE = {"estimator": ("warm_start", "resume"), "schedule": ("feedback", "adapt")}

CHOSEN = "chosen by you"

PROTOCOLS: Mapping[Slot | PartKind, type] = {
    "projector": Projector,
    "penalty": Penalty,
    "preconditioner": Preconditioner,
    "smoother": Smoother,
    "estimator": RobustMeanEstimator,
    "net": Net,
    "schedule": StepSchedule,
    "method": Method,
    "challenger": Challenger,
    "cell_screen": CellScreen,
    "group_search": GroupSearch,
    "outlier_model": OutlierModel,
    "diagnostic": Diagnostic,
}


def in_words(kind: str) -> str:
    return kind.replace("_", " ")


@attrs.frozen
class Part:
    slot: Slot | PartKind
    component: Component = attrs.field()
    name: str
    origin: str | None = None
    reason: str = CHOSEN

    @component.validator
    def _fits_slot(self, _: object, component: object) -> None:
        protocol = PROTOCOLS[self.slot]
        if isinstance(component, type):
            raise TypeError(f"{self.slot} takes an instance; got the class {component.__name__}.")
        if not isinstance(component, protocol):
            members = [name for name in dir(protocol) if not name.startswith("_")]
            missing = ", ".join(name for name in members if not hasattr(component, name))
            raise TypeError(
                f"{self.slot} must be a registered name or a {protocol.__name__}; "
                f"got {component!r}, which lacks {missing}."
            )
        if not isinstance(self.component.contract, Contract):
            raise TypeError(f"The contract of {self} must be a Contract.")

    @property
    def run_state(self) -> tuple[str, str] | None:
        """The fact and the method of the run state that the component declares, if any."""
        contract, state = self.component.contract, _RUN_STATE.get(self.slot)
        declared = [need.name for need in contract.requires]
        declared += [provision.name for provision in contract.provides]
        return state if state and state[0] in declared else None

    def __str__(self) -> str:
        from_plugin = f" (from {self.origin})" if self.origin not in (None, "rsco") else ""
        return f"{in_words(self.slot)} {self.name!r}{from_plugin}"
