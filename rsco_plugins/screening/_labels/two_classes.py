"""Fits the confusion of two classes to scores that have not seen the labels."""

from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.confusion import (
    OVERLAP,
    PENALIZED,
    SHARPEST,
    Confusion,
    NoiseForm,
)
from rsco_plugins.screening._labels.stack import (
    EXACT,
    FREE,
    OF_FIRST,
    OF_SECOND,
    UNIFORM,
    Likelihood,
)

# The first is fitted without a penalty, and tells how much the true classes overlap.
_KINDS = [UNIFORM, EXACT, UNIFORM, FREE, OF_FIRST, OF_SECOND]
_PAYS = np.array([0.0, 0, 1, 1, 1, 1])
_FIRST_RATE = 0.02


class TwoClasses:
    """Rows with labels, of which a share `most` may be wrong, under one or more sets of scores."""

    def __init__(
        self, scores: Sequence[Array], labels: Indices, weights: Array, most: float, form: NoiseForm
    ) -> None:
        used, self._total = np.flatnonzero(weights), float(weights.sum())
        self._form, self._most, self._shares = form, most, weights[used] / self._total
        self._labels = labels[used]
        self._halves = halves = np.array([(each[:, 1] - each[:, 0])[used] / 2 for each in scores])
        # The search is quick only on scores that are centred and scaled.
        self._units, self._middles = np.sqrt(halves**2 @ self._shares) + 1e-9, halves @ self._shares
        standard = 2 * (halves - self._middles[:, None]) / self._units[:, None]
        self._likelihood = Likelihood(standard, self._labels.astype(np.float64), self._shares, most)
        scales = np.minimum(1, 5 / self._units)
        rates = np.full(len(scales), _FIRST_RATE)
        self._starts = np.array([scales * self._units, 2 * scales * self._middles, rates, rates]).T

    def uniform(self) -> list[Confusion]:
        """For each set of scores, with one rate for both classes."""
        count = len(self._starts)
        return self._fitted(self._starts, [UNIFORM] * count, np.zeros(count))

    def of_each_kind(self, near: Sequence[Confusion] = ()) -> list[Confusion]:
        """Of one set of scores. They begin `near` those of like scores, if there are any."""
        starts = self._starts_at(near) if near else self._sharp_starts()
        sharp = (found := self._fitted(starts, _KINDS, self._form.penalty * _PAYS))[0]
        odds = 2 * (sharp.scale * self._halves[0] + sharp.intercepts[1])
        if (overlap := self._shares @ (1 - np.tanh(np.abs(odds) / 2)) / 2) < OVERLAP:
            costs = self._form.penalty * overlap / OVERLAP * _PAYS
            return self._fitted(self._starts_at(found), _KINDS, costs)
        return found

    def best(self, of_each_kind: Sequence[Confusion]) -> tuple[Confusion, Confusion]:
        """No noise, one rate, one direction or both; and the model with both."""
        found = of_each_kind[1:]
        # Schwarz's penalty on a parameter. Noise itself pays half, since no rate is negative, and
        # one rate in place of a common one adds only a direction.
        prices = np.log(max(self._total, 2)) / 2 * np.array([0, 1 / 2, 7 / 4, 3 / 4, 3 / 4])
        nats = np.array([each.likelihood for each in found]) - prices
        best = int(np.argmax(nats if self._form.pair_rates else nats[:2]))
        return attrs.evolve(found[best], likelihood=float(nats[best])), found[2]

    def _sharp_starts(self) -> Array:
        """Blurred classes and sharp ones with much noise are two optima, so start at the second."""
        starts = self._starts.repeat(len(_KINDS), axis=0)
        errors = self._shares @ ((self._halves[0] > 0) != self._labels)
        starts[:, 2:] = max(min(self._most, errors / 2), _FIRST_RATE)
        starts[np.array(_KINDS) != EXACT, :2] *= 2
        return starts

    def _starts_at(self, models: Sequence[Confusion]) -> Array:
        scales, shifts, *rates = np.array(
            [[m.scale, m.intercepts[1], *m.matrix.flat[1:3]] for m in models]
        ).T
        return np.array([scales * self._units, 2 * (shifts + scales * self._middles), *rates]).T

    def _fitted(self, starts: Array, kinds: list[int], costs: Array) -> list[Confusion]:
        upper = np.array([SHARPEST, np.inf, *[self._form.highest_rate] * 2])
        found = self._likelihood.modes(starts, kinds, costs, upper, self._total)
        scales = found.models[:, 0] / self._units
        shifts = found.models[:, 1] / 2 - scales * self._middles
        penalties = costs * PENALIZED * np.tanh(found.shares / PENALIZED) * self._total
        return [
            Confusion(
                scale,
                np.array([-shift, shift]),
                np.array([[1 - first, first], [second, 1 - second]]),
                nats,
                penalty,
            )
            for scale, shift, (first, second), nats, penalty in zip(
                scales.tolist(),
                shifts,
                found.models[:, 2:],
                (found.likelihoods * self._total).tolist(),
                penalties.tolist(),
                strict=True,
            )
        ]
