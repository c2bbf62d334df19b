"""The cell screen that mends: a bad cell is a blank, and a blank is predicted from its row."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
import scipy

from rsco_core import (
    Array,
    CellModel,
    Contract,
    LinkedLoss,
    Mended,
    Sample,
    TabularProblem,
)
from rsco_plugins import _checks
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask, as_counts, quantile
from rsco_plugins.screening._tables import NEEDS_MENDING, offsets_of
from rsco_plugins.screening.cells._bad_values import RealRanges
from rsco_plugins.screening.cells._column_ranges import ColumnRanges
from rsco_plugins.screening.cells._filling import CellLaw, Filling, related_columns

# A cell beyond this is as good as infinite, since its square is.
_LARGEST = 1e150
# No row bears out a cell whose column gives it lower log odds of being real.
_HOPELESS = -7.0


@attrs.frozen(kw_only=True)
class Mend:
    """Fills in each blank, infinite or bad cell from its row's others, and then flags the rest.

    A value at an end of its column is bad if a wide gap sets it apart, or if the rows that have it
    look like any rows; unless their targets go out as far as it does.

    Args:
        bad_values: Whether to look for those. If not, only blanks and infinities are mended.
    """

    bad_values: bool = attrs.field(default=True, validator=_checks.switch)

    contract: ClassVar[Contract] = Contract(requires=[NEEDS_MENDING])

    @np.errstate(all="ignore")
    def learn(self, table: TabularProblem, /) -> Mapping[str, Array]:
        counts = as_counts(table.features.sample_weight)
        rows = np.flatnonzero(counts)
        cells, counts = np.asfortranarray(dense(table.cells())[rows]), counts[rows]
        cells[is_blank := ~(np.abs(cells) < _LARGEST)] = np.nan
        related = related_columns(cells, is_blank, counts)
        ranges = RealRanges.unlimited(cells.shape[1], _LARGEST)
        if self.bad_values:
            ranges = RealRanges.of(cells, counts, _linear_targets(table)[rows], related)
        law = CellLaw.of(cells, is_beyond := _is_beyond(ranges, cells), counts, related)
        if not np.array_equal(is_bad := _judged(ranges, law, cells, is_beyond)[0], is_beyond):
            law = CellLaw.of(cells, is_bad, counts, related)
        return attrs.asdict(ranges, recurse=False) | attrs.asdict(law, recurse=False)

    @np.errstate(all="ignore")
    def mend(self, learnt: Mapping[str, Array], cells: Array, /) -> Mended:
        ranges = RealRanges(**{name: learnt[name] for name in attrs.fields_dict(RealRanges)})
        related = learnt["related"].astype(np.intp)
        law = CellLaw(learnt["means"], learnt["spreads"], related, learnt["inverse"])
        is_bad, (rows, columns), chances = _judged(ranges, law, cells, _is_beyond(ranges, cells))
        faulty, filled = np.flatnonzero(is_bad.any(axis=1)), cells.copy()
        filling = Filling(law, own := cells[faulty], is_own_bad := is_bad[faulty])
        filled[faulty] = np.where(is_own_bad, filling.cells.clip(*ranges.ends), own)
        doubts = chances * (cells[rows, columns] - filled[rows, columns]) ** 2

        def variances(slopes: Array) -> Array:
            """A cell that may be real after all leaves more unknown than a blank does."""
            found = np.zeros((len(cells), slopes.shape[1]))
            found[faulty] = filling.variances(slopes)
            np.add.at(found, rows, doubts[:, None] * slopes[columns] ** 2)
            return found

        def reason(row: int, at: int) -> str:
            side = "below" if cells[row, at] < ranges.limits[0, at] else "above"
            return f"{side} the values that the fit took for real"

        return Mended(filled, is_bad, variances, reason)

    def fit(self, sample: Sample, /) -> CellModel:
        return ColumnRanges(refuted=False).fit(sample)

    def reasons(
        self,
        findings: Mapping[str, Array],
        block: TabularProblem,
        w: Array,
        names: Sequence[str],
        /,
    ) -> Iterator[tuple[int, str]]:
        return ColumnRanges().reasons(findings, block, w, names)


def _is_beyond(ranges: RealRanges, cells: Array) -> Mask:
    return np.asarray(~((ranges.limits[0] <= cells) & (cells <= ranges.limits[1])))


def _judged(
    ranges: RealRanges, law: CellLaw, cells: Array, is_beyond: Mask
) -> tuple[Mask, tuple[Indices, Indices], Array]:
    """Where bad values overlap a real tail, a cell is real if its row bears it out.

    Gives the bad cells; and the places of those in doubt, with their chances of being real.
    """
    is_bad = is_beyond.copy()
    rows, columns = np.divmod(np.flatnonzero(is_bad & np.isfinite(cells)), cells.shape[1])
    odds = ranges.log_odds(cells[rows, columns], columns)
    rows, columns, odds = rows[at := odds > _HOPELESS], columns[at], odds[at]
    if not len(rows):
        return is_bad, (rows, columns), odds
    # Each speaks for the others of its row as if it were at the end of the real values.
    own, places = np.unique(rows, return_inverse=True)
    is_blank = is_bad[own]
    is_blank[places, columns] = False
    witnesses = Filling(law, cells[own].clip(*ranges.ends), is_blank).cells
    chances = scipy.special.expit(odds + law.support(witnesses)[places, columns])
    is_bad[rows, columns] = chances < 1 / 2
    return is_bad, (rows, columns), chances


def _linear_targets(table: TabularProblem) -> Array:
    """On about the scale of a linear prediction, with a column for each output."""
    y = table.targets
    if table.labels is not None:
        return y.reshape(len(y), -1)
    if isinstance(table.loss, LinkedLoss):  # Drawn off the ends, where a link is infinite.
        weights = table.features.sample_weight
        inner = y.clip(max=quantile(y, weights, 0.9) or np.inf)
        y = table.loss.link(0.9 * y + 0.1 * np.average(inner, weights=weights))
    return np.nan_to_num(y - offsets_of(table)).clip(-_LARGEST, _LARGEST)[:, None]
