"""A cell screen that mends cells before any row is judged, and what it needs of a problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from rsco_core._abilities import TabularProblem
from rsco_core._screening import CellScreen
from rsco_core._types import Array

_Mask = np.ndarray[tuple[int, ...], np.dtype[np.bool_]]


@attrs.frozen(eq=False)
class Mended:
    """Some rows of X, with their blank and bad cells filled in.

    Attributes:
        cells: All are finite.
        is_mended: For each cell, whether it was filled in.
        variances: Is given slopes of shape (d, k). For each row and each of the k, it gives the
            variance that the mended cells leave in the row's product with them.
        reason: Is given the row and the column of a finite cell that was mended, and says why.
    """

    cells: Array
    is_mended: _Mask
    variances: Callable[[Array], Array]
    reason: Callable[[int, int], str]


@runtime_checkable
class MendingScreen(CellScreen, Protocol):
    """A `CellScreen` that first mends the table. Its `fit` then sees the mended one."""

    def learn(self, table: TabularProblem, /) -> Mapping[str, Array]:
        """All that `mend` needs, as plain arrays. The cells are dense, and may be NaN or infinite.

        The targets may help to decide which values of a column are bad.
        """

    def mend(self, learnt: Mapping[str, Array], cells: Array, /) -> Mended:
        """It judges each row on its own, and leaves `cells` as they are."""


@runtime_checkable
class MendableProblem(Protocol):
    """A `TabularProblem` in memory that offers `"mending"`: its cells can be replaced."""

    @property
    def filled(self) -> Mapping[int, Array]:
        """By the place of each column that has mended cells, its other cells in rising order."""

    def mended(
        self,
        cells: Array,
        is_mended: _Mask,
        /,
        *,
        marked: Sequence[int] = (),
        offset: Array | None = None,
        precision: Array | None = None,
    ) -> TabularProblem:
        """The problem with these cells. The offset adds to its own, and the precision multiplies.

        After the cells comes a level for each `marked` column, which is 1 where that was mended.
        """
