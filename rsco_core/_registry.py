"""Finds installed components. The only module that calls pluggy's untyped hooks."""

import functools
import inspect
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Literal, cast, overload

import attrs
import pluggy

from rsco_core._challenger import Challenger
from rsco_core._components import Component
from rsco_core._errors import PluginError, suggestion
from rsco_core._hooks import PROJECT, Registrar, Specification
from rsco_core._loss import Loss
from rsco_core._method import Method
from rsco_core._part import CHOSEN, Part, in_words
from rsco_core._screening import CellScreen, Diagnostic, GroupSearch, OutlierModel
from rsco_core._types import Kind, PartKind, Slot

_signature = functools.lru_cache(inspect.signature)


@attrs.frozen
class Entry:
    slot: Kind
    name: str
    factory: type
    origin: str

    @property
    def options(self) -> Mapping[str, inspect.Parameter]:
        return _signature(self.factory).parameters

    def create(self, options: Mapping[str, object]) -> object:
        try:
            _signature(self.factory).bind(**options)
        except TypeError as error:
            unknown = [name for name in options if name not in self.options]
            cause = f"it has no option {unknown[0]!r}" if unknown else str(error)
            near = suggestion(unknown[0], self.options) if unknown else ""
            listed = ", ".join(self.options) or "none"
            raise TypeError(
                f"Cannot make {self.slot} {self.name!r}: {cause}.{near} Its options: {listed}."
            ) from None
        return self.factory(**options)


@attrs.frozen
class Registry:
    """The components that loaded, and a sentence for each plugin that did not."""

    entries: tuple[Entry, ...]
    failures: tuple[str, ...]

    def find(self, slot: Kind, name: str) -> Entry:
        in_slot = [entry for entry in self.entries if entry.slot == slot]
        found = [entry for entry in in_slot if entry.name == name]
        if len(found) > 1:
            origins = " and ".join(entry.origin for entry in found)
            raise PluginError(
                f"The {in_words(slot)} name {name!r} is registered by {origins}. "
                "Pass an instance of the class you want, or uninstall one of them."
            )
        if not found:
            names = sorted({entry.name for entry in in_slot})
            message = f"Unknown {in_words(slot)} {name!r}.{suggestion(name, names)}"
            raise ValueError(
                " ".join([f"{message} Installed: {', '.join(names)}.", *self.failures])
            )
        return found[0]

    def part(
        self,
        slot: Slot | PartKind,
        choice: Component | str,
        options: Mapping[str, object],
        reason: str = CHOSEN,
    ) -> Part:
        """A registered name with its options, or an instance, made ready for a slot."""
        if isinstance(choice, str):
            entry = self.find(slot, choice)
            return Part(
                slot, cast(Component, entry.create(options)), entry.name, entry.origin, reason
            )
        if options:
            raise TypeError(
                f"Options ({', '.join(options)}) go with a registered name; "
                f"give them to the constructor of this {slot} instead."
            )
        for entry in self.entries:
            if entry.slot == slot and entry.factory is type(choice):
                return Part(slot, choice, entry.name, entry.origin, reason)
        return Part(slot, choice, type(choice).__name__, reason=reason)


def _distribution(point: metadata.EntryPoint) -> str | None:
    try:
        return point.dist.name if point.dist else point.module
    except Exception:  # What missing metadata raises, if anything, depends on Python's release.
        return None


def _origin(point: metadata.EntryPoint) -> str:
    return _distribution(point) or point.value


def _entries(point: metadata.EntryPoint) -> list[Entry]:
    entries: list[Entry] = []
    origin = _distribution(point)
    if not origin:
        raise PluginError("its distribution has no METADATA file with a name; install it again")

    def file(slot: Kind, name: str, factory: type) -> None:
        if not isinstance(name, str) or not isinstance(factory, type):
            raise TypeError(f"register.{slot} takes a name and a class; got {name!r}, {factory!r}")
        entries.append(Entry(slot, name, factory, origin))

    # A manager for each plugin, so that one's failure leaves nothing behind for the next.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(Specification)
    manager.register(point.load(), name=point.name)
    manager.check_pending()
    if not manager.hook.rsco_register.get_hookimpls():
        raise PluginError("it has no function rsco_register marked with @hookimpl")
    manager.hook.rsco_register(register=Registrar(file))
    return entries


def load(points: Iterable[metadata.EntryPoint]) -> Registry:
    # pluggy's own loader stops at the first failure, and lets disk order settle a clash.
    entries: list[Entry] = []
    failures = []
    for point in sorted(points, key=lambda point: (_origin(point), point.name)):
        try:
            entries += _entries(point)
        except (Exception, SystemExit) as error:
            failures.append(
                f"Plugin {point.name!r} of {_origin(point)} failed to load: "
                f"{type(error).__name__}: {error}"
            )
    return Registry(tuple(dict.fromkeys(entries)), tuple(failures))


@functools.cache
def installed() -> Registry:
    return load(metadata.entry_points(group=PROJECT))


@overload
def registered(kind: Literal["loss"], name: str, /, **options: object) -> Loss: ...
@overload
def registered(kind: Literal["challenger"], name: str, /, **options: object) -> Challenger: ...
@overload
def registered(kind: Literal["cell_screen"], name: str, /, **options: object) -> CellScreen: ...
@overload
def registered(kind: Literal["group_search"], name: str, /, **options: object) -> GroupSearch: ...
@overload
def registered(kind: Literal["outlier_model"], name: str, /, **options: object) -> OutlierModel: ...
@overload
def registered(kind: Literal["diagnostic"], name: str, /, **options: object) -> Diagnostic: ...
@overload
def registered(kind: Literal["method"], name: str, /, **options: object) -> Method: ...
def registered(kind: Kind, name: str, /, **options: object) -> object:
    """The loss, method, challenger or stage registered under `name`, made with these options."""
    return installed().find(kind, name).create(options)
