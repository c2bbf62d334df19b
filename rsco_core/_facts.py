"""The numbers of a run, each worked out when it is first read."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import cast

from rsco_core._assumptions import Constant, implied, with_defaults
from rsco_core._errors import PluginError
from rsco_core._part import Part
from rsco_core._types import Facts


class Ledger:
    """Each fact is a stack of layers: what was assumed, then each component's change to it.

    `revised` replaces the lowest layer of the facts that it names.
    """

    def __init__(
        self,
        stated: Mapping[str, Constant],
        parts: Sequence[Part],
        estimate: Callable[[str], float],
        revised: Mapping[str, Constant] | None = None,
    ) -> None:
        self._assumed = with_defaults(stated)
        self._implied = implied(stated)
        self._parts = parts
        self._revised = revised or {}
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
        """Each number that was stated or read. A plain name is about the user's own problem."""
        found = {name: value for name, value in self._assumed.items() if value != "estimate"}
        for (name, layer), value in sorted(self._values.items()):
            smoothed = layer != self._layers[name][0] and self._parts[layer].slot == "smoother"
            found[f"{name}_after_smoother" if smoothed else name] = value
        return found

    def has_read(self, name: str) -> bool:
        return any(name == read for read, _ in self._values)

    def value(self, name: str, layer: int) -> float:
        key = name, layer
        if key not in self._values:
            if key in self._pending:
                raise PluginError(f"The rules that provide {name} depend on each other.")
            self._pending.add(key)
            try:
                self._values[key] = self._worked_out(name, layer)
            finally:
                self._pending.remove(key)
        return self._values[key]

    def _worked_out(self, name: str, layer: int) -> float:
        if name in self._revised and layer == self._layers[name][0]:
            value = self._revised[name]
        elif layer != _ASSUMED:
            return self._derived(name, layer)
        elif name in self._implied:
            return self.value(self._implied[name], _ASSUMED)
        else:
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
