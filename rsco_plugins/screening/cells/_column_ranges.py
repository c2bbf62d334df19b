"""The cell screen that judges each cell by its own column alone."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Candidate,
    CellFlags,
    CellModel,
    Contract,
    Problem,
    Sample,
    TabularProblem,
)
from rsco_plugins import _checks
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask
from rsco_plugins.screening._budget import no_flags
from rsco_plugins.screening._limits import CellLimits, rows_of
from rsco_plugins.screening._profiles import CellProfile, OffsetProfile, TargetProfile
from rsco_plugins.screening._ranges import Ranges
from rsco_plugins.screening._tables import (
    as_table,
    filled_columns,
    has_labels,
    is_table,
    offsets_of,
)
from rsco_plugins.screening.cells._pastes import is_pasted, pasted_rows
from rsco_plugins.screening.cells._refutation import refuted_tails

# The findings that hold a `CellLimits`, in the order of its fields.
_LIMITS = ("low", "high", "pairs", "strays")
_MANY_FLAGS = 5


@attrs.frozen(kw_only=True)
class ColumnRanges:
    """Flags a cell that is improbable in its column or refuted by the targets, and a pasted row.

    Args:
        outlying: Whether to flag cells far from their column's other values.
        invalid: Whether to flag a third value in a column that nearly always has one of two.
        refuted: Whether to exclude the rows of a column's separate or outlying tail, if their
            targets follow the values that the cells would have as blanks.
        pasted: Whether to exclude a row that has far more copies than its values would give it.
    """

    outlying: bool = attrs.field(default=True, validator=_checks.switch)
    invalid: bool = attrs.field(default=True, validator=_checks.switch)
    refuted: bool = attrs.field(default=True, validator=_checks.switch)
    pasted: bool = attrs.field(default=True, validator=_checks.switch)

    contract: ClassVar[Contract] = Contract()

    def fit(self, sample: Sample, /) -> CellModel:
        if not is_table(sample.problem):
            return CellModel(no_flags(sample.problem), no_flags)
        limits = self._limits(sample)
        pasted = pasted_rows(sample) if self.pasted else np.zeros((0, len(limits.low) + 1))
        real = np.outer([-np.inf, np.inf], np.ones(len(limits.low)))
        rule = _Rule(limits, real, pasted, *_offset_rule(sample))
        revised = (
            functools.partial(_revised, sample, rule) if self.refuted and sample.is_tall else None
        )
        return CellModel(rule(sample.problem), rule, rule.findings, revised=revised)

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
        (least, most), faults = findings.get("trusted_range", (limits.low, limits.high)), {}
        for row, at in limits.outlying(cells).tolist():
            side, way = ("below", "low") if cells[row, at] < limits.low[at] else ("above", "high")
            is_passed = least[at] <= cells[row, at] <= most[at]
            faults[row, at] = f"unusually {way}" if is_passed else f"far {side} the others"
        one, other = np.sort(limits.pairs, axis=0)
        for row, at in limits.invalid(cells).tolist():
            faults[row, at] = f"where most rows have {one[at]:g} or {other[at]:g}"
        for (row, at), fault in sorted(faults.items()):
            yield row, f"{names[at]} is {cells[row, at]:.6g}, {fault}"
        for row in np.flatnonzero(is_pasted(findings.get("pasted", np.zeros(0)), block)).tolist():
            yield row, "it is one of many copies of one row"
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
        thirds[[*filled_columns(sample.problem)]] = 0  # A mended level is a chance.
        slack = 0 if self.outlying else np.inf
        limits = CellLimits(ranges.low - slack, ranges.high + slack, ranges.pairs, thirds)
        return _unswayed(sample, limits)


def _unswayed(sample: Sample, limits: CellLimits) -> CellLimits:
    """If more rows are outlying than can be bad, bad ones may have narrowed the columns.

    Small values in many rare columns do that. So the rows with most flags get no say.
    """
    cells, rows = sample.shared(CellProfile).cells, len(sample.counts)
    if sample.counts @ rows_of(outlying := limits.outlying(cells), rows) <= sample.room:
        return limits
    flags = np.bincount(np.append(outlying[:, 0], limits.invalid(cells)[:, 0]), minlength=rows)
    others = np.where(
        flags < _MANY_FLAGS,
        sample.everyone,
        sample.without(sample.everyone, flags.astype(np.float64)),
    )
    if not sample.dropped(others):
        return limits
    again = Ranges.of_table(
        as_table(sample.problem), cells, sample.counts * np.sign(others), sample.room
    )
    return attrs.evolve(
        limits, low=np.minimum(limits.low, again.low), high=np.maximum(limits.high, again.high)
    )


@attrs.frozen(eq=False)
class _Rule:
    """`real` has each column's least and largest value that the targets have not refuted."""

    limits: CellLimits
    real: Array
    pasted: Array
    offsets: Array
    has_far_offset: Callable[[TabularProblem], Mask]

    @property
    def findings(self) -> dict[str, Array]:
        limits = zip(_LIMITS, attrs.astuple(self.limits, recurse=False), strict=True)
        return {"offsets": self.offsets, **dict(limits), "pasted": self.pasted}

    def __call__(self, block: Problem) -> CellFlags:
        cells = (table := as_table(block)).cells()
        excluded = self.has_far_offset(table) | is_pasted(self.pasted, table)
        rows, columns = (outlying := self.limits.outlying(cells)).T
        if len(rows) and np.isfinite(self.real).any():
            values, (least, most) = np.asarray(cells[rows, columns]).ravel(), self.real[:, columns]
            excluded[rows[(values < least) | (values > most)]] = True
        return CellFlags(excluded, outlying, self.limits.invalid(cells))


def _revised(sample: Sample, rule: _Rule, fit: Candidate) -> CellModel | None:
    if not (tails := [*refuted_tails(sample, rule.limits, fit)]):
        return None
    real = rule.real.copy()
    for tail in tails:
        real[int(tail.sign > 0), tail.column] = tail.limit
    low, high = rule.limits.low.clip(real[0]), rule.limits.high.clip(max=real[1])
    rule = attrs.evolve(rule, limits=attrs.evolve(rule.limits, low=low, high=high), real=real)
    return CellModel(rule(sample.problem), rule, rule.findings)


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
