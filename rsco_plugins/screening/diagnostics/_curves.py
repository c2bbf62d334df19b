"""Warns that the errors of the trusted rows curve with a column."""

import functools
from collections.abc import Iterator, Mapping
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import (
    Array,
    Candidate,
    CellModel,
    Conclusion,
    Contract,
    DataWarning,
    LinkedLoss,
    Sample,
    Screened,
)
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import by_bin
from rsco_plugins.data_warnings import MissingCurveWarning
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._tables import as_table, has_labels, is_table, precisions
from rsco_plugins.screening.diagnostics._base import FromTheSample, named

# Bins are a third of a robust standard deviation wide at the centre, and wider further out.
_BINS, _WIDTH = 12, 1 / 3
# A curve is worth a warning if it explains this share, with a χ² that chance hardly ever gives.
_WORTH, _SIGNIFICANT = 0.25, 30.0
_MOST_NAMED = 3


@attrs.frozen
class MissingCurves(FromTheSample):
    """Gives a `MissingCurveWarning`, for a tall table whose fit predicts a value or a chance.

    A row's error is its residual, or the slope of its loss if that has a link.
    """

    contract: ClassVar[Contract] = Contract()

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        if not (is_table(sample.problem) and sample.is_tall):
            return None
        if sample.mean(fit.misfits, fit.trust) <= sample.tolerance:
            return None
        table, rows = as_table(sample.problem), np.flatnonzero(fit.trust)
        z, y, is_linked = (
            fit.predictions[rows],
            table.targets[rows],
            isinstance(table.loss, LinkedLoss),
        )
        if has_labels(table) and not is_linked:
            return None
        errors = (table.loss.slopes(z, y) if is_linked else z - y).reshape(len(rows), -1).T
        # Of a label whose chance is as fitted. Separated classes have errors far below that.
        variances = has_labels(table) * np.abs(errors) * (1 - np.abs(errors).clip(max=1))
        factors = precisions(table)[rows]
        weights = (fit.trust * sample.counts)[rows] / sample.repeats
        standard = dense(sample.shared(CellProfile).standard).T.take(rows, axis=1).T
        found = [*_curves(standard, errors * np.sqrt(factors), variances * factors, weights)]
        return {"curves": np.array(found)} if found else None

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterator[DataWarning]:
        columns, shares = measured["curves"].T
        for column, share in zip(named(conclusion, columns), shares.tolist(), strict=True):
            yield MissingCurveWarning(column=column, share=share)


def _curves(
    standard: Array, errors: Array, variances: Array, weights: Array
) -> Iterator[tuple[int, float]]:
    """The best column and its share, and then the best for the errors that it leaves."""
    bins = np.rint(np.arcsinh(standard) / _WIDTH).clip(-_BINS, _BINS).astype(np.intp) + _BINS
    summed = functools.partial(by_bin, bins, size=2 * _BINS + 1)
    cells = standard - weights @ standard / weights.sum()
    errors = errors - (errors @ weights / weights.sum())[:, None]
    total = np.sum(errors**2 @ weights)
    # A penalty or a constraint leaves a straight trend, which is no curve.
    straight = np.sum((errors * weights @ cells) ** 2, axis=0) / (weights @ cells**2 + 1e-300)
    sizes = summed(weights[None])[0] + 1e-300
    expected = summed(weights * variances) + 1e-300 if variances.any() else 1e-300
    for _ in range(_MOST_NAMED):
        sums, squares = summed(weights * errors), summed(weights * errors**2)
        # No row vouches for itself, or one wild error would pass for a curve.
        gains = np.sum((sums**2 - squares) / sizes, axis=(0, 2)) - straight
        surprises = np.sum(sums**2 / np.maximum(squares, expected) - (squares > 0), axis=(0, 2))
        best = int(np.argmax(gains * (surprises > _SIGNIFICANT)))
        if not (surprises[best] > _SIGNIFICANT and gains[best] > _WORTH * total):
            return
        yield best, float(gains[best] / total)
        errors = errors - (sums / sizes)[:, best, bins[:, best]]
