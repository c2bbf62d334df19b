"""Reads the source of each row, and sums rows by their source."""

from collections.abc import Sequence
from typing import cast

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import Indices, Labels


@attrs.frozen(eq=False)
class Groups:
    """The sources' `names`, sorted, and each row's place among them."""

    names: Labels
    numbers: Indices

    @staticmethod
    def of(groups: object, rows: int) -> "Groups":
        if not isinstance(groups, Groups):
            groups = _read(groups, rows)
        _checks.column_shape("groups", groups.numbers.shape, rows)
        return groups

    def are(self, other: "Groups | None") -> bool:
        return (
            other is not None
            and self.plain_names == other.plain_names
            and np.array_equal(self.numbers, other.numbers)
        )

    @property
    def plain_names(self) -> Sequence[object]:
        return [*self.names] if self.names.dtype.kind in "mM" else self.names.tolist()


def _read(groups: object, rows: int) -> Groups:
    if isinstance(groups, str):
        raise ValueError(
            f"groups must have a label for each row; for a column, pass X[{groups!r}]."
        )
    _checks.unmasked("groups", groups)
    labels = np.asarray(groups)
    if labels.dtype.kind == "U" and isinstance(groups, list | tuple):
        labels = np.array(groups, object)  # numpy would turn a NaN or a number into text.
    _checks.column_shape("groups", labels.shape, rows)
    if (labels := labels.ravel()).dtype.kind in "OUST":
        names, numbers = _of_objects(labels.tolist())
        names = names.astype(labels.dtype)
    else:
        names, numbers = _of_numbers(labels)
    if names.dtype.kind in "biu" or not (is_blank := np.array([*map(_is_blank, names)])).any():
        return Groups(names, numbers)
    blank = np.flatnonzero(is_blank[numbers])
    raise ValueError(
        f"groups is blank in {len(blank)} of {rows} rows, first at row {blank[0]}. Give those rows "
        'a source, such as "unknown", or leave them out.'
    )


def _of_numbers(labels: Labels) -> tuple[Labels, Indices]:
    """Small whole numbers need no sort."""
    if labels.dtype.kind in "iu":
        numbers = cast(Indices, labels)
        if numbers.min() >= 0 and numbers.max() <= len(labels):
            is_used = np.bincount(numbers := numbers.astype(np.intp)) > 0
            return np.flatnonzero(is_used).astype(labels.dtype), (is_used.cumsum() - 1)[numbers]
    return np.unique(labels, return_inverse=True)


def _of_objects(labels: list[object]) -> tuple[Labels, Indices]:
    try:
        distinct = [*dict.fromkeys(labels)]
    except TypeError as error:
        raise ValueError(f"groups must hold labels, such as numbers or text: {error}.") from None
    try:
        ordered = sorted(distinct)  # type: ignore[type-var]
    except TypeError:
        ordered = sorted(distinct, key=lambda label: (type(label).__name__, str(label)))
    places = {label: place for place, label in enumerate(ordered)}
    numbers = np.fromiter(map(places.__getitem__, labels), np.intp, len(labels))
    return np.fromiter(ordered, object, len(ordered)), numbers


def _is_blank(label: object) -> bool:
    return not label.strip() if isinstance(label, str | bytes) else _checks.is_missing(label)


def sums_by_group(count: int, block: Block, numbers: Array | Indices, factors: Array) -> Array:
    """For each of `count` sources, the sum of its rows times their factors.

    A row with a factor of zero is left out exactly.
    """
    rows = np.flatnonzero(factors)
    parts = factors[rows], (numbers[rows].astype(np.intp), rows)
    return dense(cast(Block, scipy.sparse.csr_array(parts, (count, len(factors))) @ block))


def totals_by_group(count: int, numbers: Indices, values: Array) -> Array:
    return np.asarray(np.bincount(numbers, values, count), np.float64)
