"""The cell screen that judges each cell by its own column alone."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Array, CellFlags, CellModel, Contract, Problem, Sample, TabularProblem
from rsco_plugins import _checks
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask
from rsco_plugins.screening._limits import CellLimits
from rsco_plugins.screening._profiles import CellProfile, OffsetProfile, TargetProfile
from rsco_plugins.screening._tables import as_table, has_labels, is_table, offsets_of

# The findings that hold a `CellLimits`, in the order of its fields.
_LIMITS = ("low", "high", "pairs", "strays")


@attrs.frozen(kw_only=True)
class ColumnRanges:
    """Flags a cell that is improbable under a density fitted to its column, and a far offset.

    Args:
        outlying: Whether to flag cells far from their column's other values.
        invalid: Whether to flag a third value in a column that nearly always has one of two.
    """

    outlying: bool = attrs.field(default=True, validator=_checks.switch)
    invalid: bool = attrs.field(default=True, validator=_checks.switch)

    contract: ClassVar[Contract] = Contract()

    def fit(self, sample: Sample, /) -> CellModel:
        if not is_table(sample.problem):
            return CellModel(_no_flags(sample.problem), _no_flags)
        limits, (offsets, excluded) = self._limits(sample), _offset_rule(sample)
        rule = functools.partial(_flags, limits, excluded)
        findings = dict(zip(_LIMITS, attrs.astuple(limits, recurse=False), strict=True))
        return CellModel(rule(sample.problem), rule, {"offsets": offsets, **findings})

    def reasons(
        self,
        findings: Mapping[str, Array],
        block: TabularProblem,
        w: Array,
        names: Sequence[str],
        /,
    ) -> Iterator[tuple[int, str]]:
        if not findings.keys() >= {"offsets", *_LIMITS}:
            return
        limits, cells = CellLimits(*(findings[key] for key in _LIMITS)), dense(block.cells())
        faults = {
            (row, at): f"far {'below' if cells[row, at] < limits.low[at] else 'above'} the others"
            for row, at in limits.outlying(cells).tolist()
        }
        one, other = np.sort(limits.pairs, axis=0)
        for row, at in limits.invalid(cells).tolist():
            faults[row, at] = f"where other rows have {one[at]:g} or {other[at]:g}"
        for (row, at), fault in sorted(faults.items()):
            yield row, f"{names[at]} is {cells[row, at]:.6g}, {fault}"
        offsets = offsets_of(block)
        for row in np.flatnonzero(_is_beyond(findings["offsets"], block)).tolist():
            yield row, f"the offset is {offsets[row]:.4g}, far from the others"

    def _limits(self, sample: Sample) -> CellLimits:
        profile = sample.shared(CellProfile)
        ranges, thirds = profile.ranges, profile.ranges.thirds * self.invalid
        if has_labels(sample.problem):
            # Values that rows share, or that lie beside a rare one, may be the tail of a count.
            is_dense = isinstance(profile.cells, np.ndarray)
            rarer = sample.counts @ (profile.cells == ranges.pairs[1]) if is_dense else 0
            thirds = np.floor(thirds) * (rarer > sample.room / 4)
        slack = 0 if self.outlying else np.inf
        return CellLimits(ranges.low - slack, ranges.high + slack, ranges.pairs, thirds)


def _offset_rule(sample: Sample) -> tuple[Array, Callable[[TabularProblem], Mask]]:
    """The limits of an offset, which is a cell whose coefficient is known, and the rows beyond."""
    if has_labels(sample.problem):
        profile = sample.shared(OffsetProfile.of)
        return np.array([profile.ranges.low[0], profile.ranges.high[0]]), profile.far_rows
    limits = sample.shared(TargetProfile).offset_limits
    return limits, functools.partial(_is_beyond, limits)


def _is_beyond(limits: Array, block: TabularProblem) -> Mask:
    offsets = offsets_of(block)
    return np.asarray((offsets < limits[0]) | (offsets > limits[1]))


def _flags(
    limits: CellLimits, excluded: Callable[[TabularProblem], Mask], block: Problem
) -> CellFlags:
    cells = (table := as_table(block)).cells()
    return CellFlags(excluded(table), limits.outlying(cells), limits.invalid(cells))


def _no_flags(block: Problem) -> CellFlags:
    return CellFlags(np.zeros(block.n_samples, bool))
