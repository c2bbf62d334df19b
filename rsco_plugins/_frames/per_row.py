"""Reads the arguments that have an entry for each row. Dask arrays stay where they are."""

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.groups import Groups
from rsco_plugins._data.intake import is_dask
from rsco_plugins._statistics import Indices, Labels

if TYPE_CHECKING:
    import dask.array


@attrs.frozen(eq=False)
class Columns:
    """The arguments of a fit that have an entry for each row. A class is its number from 0."""

    y: object
    sample_weight: object
    offset: object
    precision: object
    groups: Groups | None = None

    def checksums(self) -> dict[str, int | None]:
        """For each that was given, a number to know it by; None for a Dask array."""
        given = {k: v for k, v in attrs.asdict(self, recurse=False).items() if v is not None}
        given.pop("groups", None)  # The model stores them whole.
        return {
            name: None if is_dask(value) else zlib.crc32(np.ascontiguousarray(value, float).data)
            for name, value in given.items()
        }

    def differences(self, earlier: Mapping[str, int | None]) -> list[str]:
        """The arguments that are known not to be those with the `earlier` checksums."""
        now = self.checksums()
        known = [name for name in now if None not in (now[name], earlier.get(name))]
        return sorted({*now} ^ {*earlier} | {name for name in known if now[name] != earlier[name]})


def read_column(name: str, value: object, length: int) -> Array:
    """A number stands for every row."""
    return _checks.vector(name, np.full(length, value) if np.isscalar(value) else value, length)


def read_precisions(value: object, length: int) -> Array:
    precisions = read_column("precision", 1 if value is None else value, length)
    for row in np.flatnonzero(precisions < 0)[:1]:
        raise ValueError(f"precision must be 0 or more; got {precisions[row]:g} at row {row}.")
    return precisions


def cluster_numbers(clusters: object, length: int) -> Indices | None:
    if clusters is None:
        return None
    labels = np.asarray(clusters, dtype=object)
    _checks.column_shape("clusters", labels.shape, length)
    refuse_missing("clusters", labels.ravel())
    numbers: dict[object, int] = {}
    found = np.array([numbers.setdefault(label, len(numbers)) for label in labels.flat], np.intp)
    if len(numbers) < 2:
        raise ValueError(f"clusters must hold two or more labels; got only {[*numbers]}.")
    return found


def class_numbers(labels: Labels, classes: Labels) -> object:
    if is_dask(labels):
        lazy = cast("dask.array.Array", labels)
        return lazy.map_blocks(class_numbers, classes, meta=np.empty(0, np.intp))
    # A row without weight may have a label of no class; any class will do for it.
    return np.searchsorted(classes, labels) % len(classes)


def by_row(values: Array, numbers: object) -> Array:
    """The value of each row's class."""
    if is_dask(numbers):
        lazy = cast("dask.array.Array", numbers)
        return cast(Array, lazy.map_blocks(values.take, meta=np.empty(0)))
    return values.take(np.asarray(numbers, np.intp))


def refuse_missing(name: str, labels: Labels) -> None:
    for row, label in enumerate(labels):
        if _checks.is_missing(label):
            raise ValueError(f"{name} contains NaN or a missing label at row {row}.")
