"""How a source's targets differ from the trusted sources', in words."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from rsco_core import Array, LinkedLoss
from rsco_plugins._data.rows import dense
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.noise import means
from rsco_plugins._reports.sources.columns import UsualCells
from rsco_plugins._reports.sources.facts import (
    CLEAR,
    LEAST_FACTOR,
    NONE,
    TINY,
    Fact,
    excess,
    reads,
    too,
)
from rsco_plugins._statistics import MAD, Indices, Mask

_T = TypeVar("_T", Indices, Sequence[Indices])

# Cells are read of so many rows of a source, and of so many trusted sources, if no wider than this.
_ROWS, _SOURCES, _WIDEST = 300, 100, 500
# In noise levels, a stray error.
_STRAY = 5.0
_ABSURD = 1e100


class TargetFacts:
    """`trusted` and `doubted` have the rows of each such source. All are held against the fit w."""

    def __init__(
        self,
        fitted: Fitted,
        w: Array,
        trusted: Sequence[Indices],
        doubted: Sequence[Indices],
        names: Sequence[str],
        target: str,
    ) -> None:
        self._fitted, self._w, self._names, self._target = fitted, w, names, target
        self._z, self._y = fitted.problem.predictions(w), fitted.y.clip(-2 * _ABSURD, 2 * _ABSURD)
        self._is_linked = isinstance(fitted.problem.loss, LinkedLoss)
        self._weights = fitted.sample_weight * fitted.precision + TINY
        some = [own for rows in _spaced(trusted, _SOURCES) if len(own := rows[fitted.kept[rows]])]
        usual = np.concatenate(some := some or [np.flatnonzero(fitted.kept)])
        self._expected = means(fitted.problem.loss, self._z).clip(-_ABSURD, _ABSURD)
        if not self._is_linked:  # The errors of a quantile have a mean of their own.
            self._expected += self._shares(usual) @ (self._y - self._expected)[usual]
        errors, self._largest = self._y - self._expected, np.abs(self._y[usual]).max()
        self._stray_share = float(np.mean(~fitted.kept[np.concatenate(trusted)]))

        offsets = np.array([self._shares(rows) @ errors[rows] for rows in some])
        spread, freedom = errors[usual], len(usual)
        if len(usual) > 2 * len(some):
            spread, freedom = spread - np.repeat(offsets, [*map(len, some)]), freedom - len(some)
        self._spread = float(np.sqrt(fitted.precision[usual] @ spread**2 / freedom))
        by_chance = np.mean([self._noise(rows) ** 2 / len(rows) for rows in some])
        self._offset_variance = max(float(offsets.var() - by_chance), 0)
        self._usual_cells, self._places = None, np.full(len(errors), -1)
        if fitted.design.rows.shape[1] <= _WIDEST:
            parts = [_spaced(rows, _ROWS) for rows in some]
            # All at once, since they may lie on workers.
            read = np.unique(np.concatenate([*parts, *(_spaced(rows, _ROWS) for rows in doubted)]))
            self._places[read] = np.arange(len(read))
            self._table = dense(fitted.problem.subset(read).cells()).clip(-_ABSURD, _ABSURD)
            self._usual_cells = UsualCells([*map(self._cells, parts)])

    def of(self, rows: Indices) -> Iterator[Fact]:
        y, name = self._fitted.y[rows], self._target
        if len(rows) > 2 and not np.ptp(y) and np.ptp(self._expected[rows]) > self._noise(rows):
            yield np.inf, f"{name} is always {y[0]:.6g}"
        elif np.mean(np.maximum(np.abs(y), np.abs(self._expected[rows])) >= _ABSURD) > 1 / 2:
            yield np.inf, f"most of its targets or predictions are beyond {_ABSURD:g}"
        else:
            if count := int((is_stray := self._are_stray(rows)).sum()):
                strength = float(excess(count / len(rows), self._stray_share, len(rows)))
                verb = "lie" if count > 1 else "lies"
                yield strength, f"{count} of its {len(rows)} rows {verb} far off"
            rows = rows[~is_stray]
            yield from self._of_cells(rows[self._places[rows] >= 0]) or self._of_errors(rows)

    def _of_errors(self, rows: Indices) -> Iterator[Fact]:
        y, expected, shares = self._y[rows], self._expected[rows], self._shares(rows)
        offset, factor = float(shares @ (y - expected)), float(shares @ y / (shares @ expected))
        slope, error, left = self._slope(rows, expected, y - expected)
        variance = self._offset_variance + max(left, self._noise(rows)) ** 2 * (shares @ shares)
        strength = abs(offset) / float(np.sqrt(variance))
        is_scaled = min(strength, abs(slope) / error) > CLEAR and factor > 0
        is_scaled = is_scaled and max(factor, 1 / factor) > LEAST_FACTOR
        if self._is_linked:
            yield strength, f"reads {factor:.3g} times the expected"
            expected = expected * factor
        elif is_scaled and abs(1 + slope - factor) < CLEAR * error:
            yield np.inf, f"{self._target} looks {too(1 / factor)}"
            return
        else:
            yield strength, reads(offset)
        if len(rows) <= 2:
            return
        yield (of_slopes := self._of_slopes(rows, expected))
        # A family's noise grows with its mean.
        ratio = left / self._noise(rows) / (max(factor, 1) if self._is_linked else 1)
        if ratio > LEAST_FACTOR and of_slopes[0] < CLEAR:
            usual = self._usual_spread(rows)
            text = f"is noisy: its errors spread by {left:.3g}, against {usual:.3g}"
            yield np.log(ratio) * np.sqrt(len(rows)), text

    def _of_slopes(self, rows: Indices, expected: Array) -> Fact:
        name, y = self._target, self._y[rows]
        slope, error, _ = self._slope(rows, expected, y - expected)
        gain, strength, is_related = 1 + slope, abs(slope) / error, False
        if len(at := np.flatnonzero(self._places[rows] >= 0)):
            cells = self._cells(rows[at])
            is_related = self._best_column(rows[at], cells, y[at])[0] > CLEAR
            best, own, column = self._best_column(rows[at], cells, (y - expected)[at])
            if best > max(strength, CLEAR) and (is_related or abs(gain) > NONE):
                way = "rise" if own > 0 else "fall"
                return best, f"its errors {way} by {abs(own):.3g} for each unit of {column}"
        if abs(gain) < min(NONE, CLEAR * error) and not is_related:
            return strength, f"{name} is unrelated to the rows"
        text = f"{name} moves {abs(gain):.2g} times as much as expected"
        return strength, text + ", but the other way" * (gain < 0)

    def _of_cells(self, rows: Indices) -> list[Fact]:
        """A column that is out of line, if putting it right removes most of the errors."""
        if self._usual_cells is None or not len(rows):
            return []
        loss, z, noise, found = self._fitted.problem.loss, self._z[rows], self._noise(rows), []
        errors = (self._y[rows] - self._expected[rows]) / noise
        for at, changes, fault in self._usual_cells.repairs(self._cells(rows)):
            moves = (means(loss, z + self._w[at] * changes) - means(loss, z)) / noise
            before, after = np.mean(errors**2), np.mean((errors - moves) ** 2)
            if (gain := (before - after) * len(rows)) > CLEAR**2 and after - 1 < (before - 1) / 4:
                found.append((float(gain**0.5), f"{self._names[at]} {fault}"))
        return sorted(found)[-1:]

    def _are_stray(self, rows: Indices) -> Mask:
        errors = self._y[rows] - self._expected[rows]
        gaps = np.abs(errors - np.median(errors))
        is_far = gaps > _STRAY * max(np.median(gaps) / MAD, self._noise(rows))
        # A family has a long tail of its own.
        return np.asarray(is_far & (not self._is_linked or self._y[rows] > _STRAY * self._largest))

    def _best_column(self, rows: Indices, cells: Array, values: Array) -> tuple[float, float, str]:
        """The strength of the values' clearest slope, less what chance gives; it; its column."""
        slopes, errors, _ = np.transpose([self._slope(rows, x, values) for x in cells.T])
        at = int((squares := np.nan_to_num(slopes / errors) ** 2).argmax())
        return max(squares[at] - 2 * np.log(len(squares)), 0) ** 0.5, slopes[at], self._names[at]

    def _slope(self, rows: Indices, x: Array, values: Array) -> tuple[float, float, float]:
        """Of the values in x; its standard error; and the spread that it leaves."""
        shares = self._shares(rows)
        centred, values = x - shares @ x, values - shares @ values
        if not (spread := shares @ centred**2) > (1e-9 * np.abs(x).max()) ** 2:
            return 0.0, np.inf, float(np.sqrt(shares @ values**2))
        slope = shares @ (centred * values) / spread
        left = float(np.sqrt(shares @ (values - slope * centred) ** 2))
        error = max(left, self._noise(rows)) * np.sqrt(shares @ shares / spread)
        return float(slope), float(error), left

    def _usual_spread(self, rows: Indices) -> float:
        """Of the errors of trusted rows with the precisions of these."""
        return float(self._spread / np.sqrt(self._fitted.precision[rows].mean() + TINY))

    def _noise(self, rows: Indices) -> float:
        return max(self._usual_spread(rows), 1e-9 * float(self._largest), float(np.sqrt(TINY)))

    def _shares(self, rows: Indices) -> Array:
        return np.asarray(self._weights[rows] / self._weights[rows].sum())

    def _cells(self, rows: Indices) -> Array:
        return np.asarray(self._table[self._places[rows]])


def _spaced(items: _T, most: int) -> _T:
    return items[:: -(-len(items) // most)]
