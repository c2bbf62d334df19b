"""What is usual in a sample's cells, targets and offsets. Each is measured once, and shared."""

import attrs
import numpy as np

from rsco_core import Array, Sample, SmoothLoss, TabularProblem
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Mask, column_sizes, quantile, quantiles
from rsco_plugins.screening._budget import majority
from rsco_plugins.screening._coordinates import copies, is_tall
from rsco_plugins.screening._limits import rows_of
from rsco_plugins.screening._ranges import FAR, Ranges
from rsco_plugins.screening._residuals import Residuals
from rsco_plugins.screening._tables import (
    FEW_ROWS,
    HUGE,
    as_table,
    class_count,
    custom_gradients,
    labels_of,
    offsets_of,
    precisions,
)

# An offset or a precision so many times the usual is far, even if other rows share it.
_WILD = 1e3
_LARGEST_RATIO = 1e6


class CellProfile:
    """Of a table's X.

    Attributes:
        cells: Dense if the table is tall.
        standard: Those, in robust standard deviations.
        row_numbers, alike, repeats: A number that each row shares with its copies, their count,
            and the usual such count.
    """

    def __init__(self, sample: Sample) -> None:
        table = as_table(sample.problem)
        self.is_tall = is_tall((cells := table.cells()).shape[1], sample.total)
        self.cells = cells = dense(cells) if self.is_tall else cells
        self.ranges = Ranges.of_table(table, cells, sample.counts, sample.room)
        self.standard = self.ranges.standard(
            np.asfortranarray(dense(cells)) if self.is_tall else cells
        )
        y = table.targets if table.labels is None else table.labels
        self.row_numbers, self.alike, self.repeats = copies(self.standard, y, sample.counts)


class TargetProfile:
    """Of a regression's targets and offsets.

    Attributes:
        is_far: Whether a row's target is outlying, or its residual at the start.
        sizes: How far each row lies from a model that knows no features.
        offset_limits: The least and the largest offset that is not far.
        spread: Of the targets, in the units of a prediction.
        tolerance: A misfit below this is a rough fit's own error.
        is_remote: Whether a row has a far cell, in a table too small to show that a tail is heavy.
    """

    def __init__(self, sample: Sample) -> None:
        table, counts = as_table(sample.problem), sample.counts
        self.residuals = residuals = Residuals.of(table, counts, sample.room)
        self.offsets = offsets = offsets_of(table)
        # The residual at the start also shows a wild offset or precision.
        columns = np.column_stack([table.targets, residuals(table, offsets)[0], offsets])
        # Without either it is the target itself.
        of_residuals = int(offsets.any() or not np.array_equal(columns[:, 0], columns[:, 1]))
        columns = columns if of_residuals else columns[:, :1]
        usual = Ranges.of(columns, counts, sample.room)
        places = usual.outlying(columns)
        # Beside a pile of zeros every event has a far residual.
        self.is_far = rows_of(places[places[:, 1] < (1 if residuals.is_piled else 2)], len(counts))
        self.sizes = np.abs(dense(usual.standard(columns))).max(axis=1)
        self.offset_limits = np.array(
            [usual.low[2], usual.high[2]] if offsets.any() else [-np.inf, np.inf]
        )
        self.spread = usual.scale[of_residuals] / (
            quantile(residuals.rates(table, offsets), counts, 0.5) or 1
        )
        is_smooth = isinstance(table.loss, SmoothLoss)
        self.tolerance = float(
            (1e-8 * usual.scale[of_residuals]) ** 2
            if is_smooth
            else 1e-4 * usual.scale[of_residuals]
        )
        self.is_remote: Mask = np.zeros(len(counts), bool)
        if sample.is_tall and sample.total < FEW_ROWS:
            is_remote = np.abs(dense(sample.shared(CellProfile).standard)).max(axis=1) > FAR
            self.is_remote = is_remote & (counts @ is_remote <= sample.budget)


@attrs.frozen(eq=False)
class OffsetProfile:
    """Of a classifier's offsets, and of its precisions over the `usual` one of their class."""

    usual: Array
    ranges: Ranges

    @staticmethod
    def of(sample: Sample) -> "OffsetProfile":
        table, counts = as_table(sample.problem), sample.counts
        labels, factors = labels_of(table), precisions(table)
        usual = np.full(class_count(table), HUGE)
        for label in np.unique(labels[counts > 0]):
            own = counts * (labels == label)
            usual[label] = quantile(factors, own * (factors > 0) + own / HUGE, 0.5) or HUGE
        ranges = Ranges.of(values := _offsets_and_precisions(table, usual), counts, sample.room)
        most = _WILD * quantiles(np.abs(values), counts, 1 - sample.room / sample.total).clip(1)
        low, high = ranges.low.clip(-most), ranges.high.clip(max=most)
        return OffsetProfile(usual, attrs.evolve(ranges, low=low, high=high))

    def far_rows(self, block: TabularProblem) -> Mask:
        """A small precision does no harm."""
        values, ranges = _offsets_and_precisions(block, self.usual), self.ranges
        return np.asarray((values > ranges.high).any(axis=1) | (values[:, 0] < ranges.low[0]))

    def standard(self, block: TabularProblem) -> Array:
        """The offsets, in robust standard deviations."""
        return dense(self.ranges.standard(np.tile(offsets_of(block), (2, 1)).T))[:, 0]


def _offsets_and_precisions(block: TabularProblem, usual: Array) -> Array:
    # Rounded, so that a factor on a whole class leaves no trace.
    ratios = (precisions(block) / usual[labels_of(block)]).clip(max=_LARGEST_RATIO).round(6)
    return np.column_stack([offsets_of(block), ratios])


class GradientProfile:
    """Of a custom problem, whose features are its gradients at the origin.

    Attributes:
        sizes: Each row's largest entry, in robust standard deviations.
        inner: 1 for all rows but the εn of largest size.
        units: The usual size of each coordinate of the gradients, by which it is divided.
        plain: 1 for each row without an outlying entry.
    """

    def __init__(self, sample: Sample) -> None:
        self.features = custom_gradients(sample.problem, sample.origin)
        usual = Ranges.of(self.features, sample.counts, sample.room)
        self.sizes = np.abs((self.features - usual.center) / usual.scale).max(axis=1)
        self.inner = sample.without(sample.everyone, self.sizes)
        self.units = column_sizes(self.features, self.inner * sample.counts)
        is_far = rows_of(usual.outlying(self.features), len(self.sizes))
        self.plain = majority(sample, sample.everyone * ~is_far, self.inner)
