"""The numbers of a run, each worked out when it is first read."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import cast

from rsco_core._assumptions import Constant, implied, with_defaults
from rsco_core._errors import PluginError
from rsco_core._part import Part
from rsco_core._types import Facts


class Ledger:
    """Each fact is a stack of layers: what was assumed, then each component's change to it."""

    def __init__(
        self,
        stated: Mapping[str, Constant],
        parts: Sequence[Part],
        estimate: Callable[[str], float],
    ) -> None:
        self._assumed = with_defaults(stated)
        self._implied = implied(stated)
        self._parts = parts
        self._estimate = estimate
        self._layers: dict[str, list[int]] = {
            name: [_ASSUMED] for name in (*self._assumed, *self._implied)
        }
        for position, part in enumerate(parts):
            for provision in part.component.contract.provides:
                # The number of steps is an order, not a claim that a component may refine.
                if not (provision.name == "iterations" and "iterations" in stated):
                    self._layers.setdefault(provision.name, []).append(position)
        self._values: dict[tuple[str, int], float] = {}
        self._pending: set[tuple[str, int]] = set()

    def facts(self) -> Facts:
        return _View(self, {name: layers[-1] for name, layers in self._layers.items()})

    def constants(self) -> dict[str, float]:
        """The final value of each number that was stated or read."""
        stated = {name: value for name, value in self._assumed.items() if value != "estimate"}
        latest = {name: value for (name, _), value in sorted(self._values.items())}
        return stated | latest

    def value(self, name: str, layer: int) -> float:
        key = name, layer
        if key not in self._values:
            if key in self._pending:
                raise PluginError(f"The rules that provide {name} depend on each other.")
            self._pending.add(key)
            try:
                self._values[key] = (
                    self._assumed_value(name) if layer == _ASSUMED else self._derived(name, layer)
                )
            finally:
                self._pending.remove(key)
        return self._values[key]

    def _assumed_value(self, name: str) -> float:
        if name in self._implied:
            return self.value(self._implied[name], _ASSUMED)
        value = self._assumed[name]
        return self._estimate(name) if value == "estimate" else value

    def _derived(self, name: str, position: int) -> float:
        part = self._parts[position]
        own = {provision.name: provision for provision in part.component.contract.provides}
        if own[name].rule is None:
            return 1.0
        # A component sees the facts that it changes as they were before it.
        visible = {}
        for other, layers in self._layers.items():
            earlier = [layer for layer in layers if other not in own or layer < position]
            if earlier or other != name:
                visible[other] = (earlier or [position])[-1]
        rule = cast(Callable[[object, Facts], float], own[name].rule)
        value = float(rule(part.component, _View(self, visible)))
        if math.isnan(value):
            raise PluginError(f"The {part} provided NaN for {name}.")
        return value


_ASSUMED = -1


class _View(Mapping[str, float]):
    def __init__(self, ledger: Ledger, layers: Mapping[str, int]) -> None:
        self._ledger = ledger
        self._layers = layers

    def __getitem__(self, name: str) -> float:
        if name not in self._layers:
            raise KeyError(f"{name} is not known; a component that reads it must require it")
        return self._ledger.value(name, self._layers[name])

    def __contains__(self, name: object) -> bool:
        return name in self._layers

    def __iter__(self) -> Iterator[str]:
        return iter(self._layers)

    def __len__(self) -> int:
        return len(self._layers)
