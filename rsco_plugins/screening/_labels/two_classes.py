"""Fits the confusion of two classes to scores that have not seen the labels."""

from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.confusion import (
    OVERLAP,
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
    Stack,
)

# The first is fitted without a penalty, and tells how much the true classes overlap.
_KINDS = [UNIFORM, EXACT, UNIFORM, FREE, OF_FIRST, OF_SECOND]
_PAYS = np.array([0.0, 0, 1, 1, 1, 1])
_FIRST_RATE = 0.02
# The model with both rates has lost its way if another beats it by so many nats.
_LOST = 1.0
# The first starts this much sharper than the others, which follow if it ends so far apart.
_SHARPER, _APART = 4.0, 1.5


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
        self._standard = standard = 2 * (halves - self._middles[:, None]) / self._units[:, None]
        self._likelihood = Likelihood(standard, self._labels.astype(np.float64), self._shares, most)
        scales = np.minimum(1, 5 / self._units)
        rates = np.full(len(scales), _FIRST_RATE)
        self._starts = np.array([scales * self._units, 2 * scales * self._middles, rates, rates]).T

    def uniform(self) -> list[Confusion]:
        """For each set of scores, with one rate for both classes."""
        count = len(self._starts)
        return self._confusions(self._fitted(self._starts, [UNIFORM] * count, np.zeros(count)))

    def of_each_kind(self, near: Stack | None) -> Stack:
        """Of one set of scores. They begin `near` those of like scores, whatever their unit."""
        starts = near.models if near else self._sharp_starts()
        found = self._fitted(starts, _KINDS, self._form.penalty * _PAYS)
        (sharp, _, uniform, *_), nats = found.models, found.likelihoods * self._total
        if near and nats[3] < nats[1:].max() - _LOST:
            return self.of_each_kind(None)
        odds = sharp[0] * self._standard[0] + sharp[1]
        overlap = self._shares @ (1 - np.tanh(np.abs(odds) / 2)) / 2
        is_better = nats[0] > nats[2] + found.penalties[2] * self._total
        if not (is_apart := is_better and sharp[0] > _APART * uniform[0]) and overlap >= OVERLAP:
            return found
        starts = found.models[[0, 1, 0, 0, 4, 5]] if is_apart else found.models
        return self._fitted(starts, _KINDS, self._form.penalty * min(overlap / OVERLAP, 1) * _PAYS)

    def best(self, of_each_kind: Stack) -> tuple[Confusion, Confusion]:
        """No noise, one rate, one direction or both; and the model with both."""
        found = self._confusions(of_each_kind)[1:]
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
        starts[0, :2], starts[0, 2:] = _SHARPER * starts[0, :2], min(self._most, errors)
        return starts

    def _fitted(self, starts: Array, kinds: list[int], costs: Array) -> Stack:
        upper = np.array([SHARPEST, np.inf, *[self._form.highest_rate] * 2])
        return self._likelihood.modes(starts, kinds, costs, upper, self._total)

    def _confusions(self, found: Stack) -> list[Confusion]:
        scales = found.models[:, 0] / self._units
        intercepts = np.outer(found.models[:, 1] / 2 - scales * self._middles, [-1, 1])
        matrices = np.eye(2) + found.models[:, 2:, None] * [[-1, 1], [1, -1]]
        nats, penalties = (self._total * each for each in (found.likelihoods, found.penalties))
        return [
            *map(
                Confusion, scales.tolist(), intercepts, matrices, nats.tolist(), penalties.tolist()
            )
        ]
