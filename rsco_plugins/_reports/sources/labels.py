"""How a source's labels differ from the trusted sources', in words."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._reports.sources.facts import CLEAR, NONE, TINY, Fact, excess
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._tables import labels_of

_SUREST, _OWN_MIXES = 10.0, 1.3


class LabelFacts:
    """`trusted` has the rows of each trusted source. All are held against the fit w."""

    def __init__(
        self, fitted: Fitted, w: Array, trusted: Sequence[Indices], classes: Sequence[object]
    ) -> None:
        z = fitted.problem.predictions(w).clip(-_SUREST, _SUREST)
        self._scores = np.column_stack([-z / 2, z / 2]) if z.ndim == 1 else z
        self._labels, self._expected = labels_of(fitted.problem), self._scores.argmax(axis=1)
        self._classes, self._weights = classes, fitted.sample_weight
        usual = np.concatenate(trusted)
        self._usual, self._usual_relation = self._table(usual), self._relation(usual)[0]
        # A penalty, a class weight or the hinge loss makes the scores no true log odds.
        self._bias = self._usual.sum(axis=0) - self._chances(usual)

    def of(self, rows: Indices) -> Iterator[Fact]:
        table, classes = self._table(rows), self._classes
        shares = table.sum(axis=0)
        if len(rows) > 2 and np.count_nonzero(shares) == 1:
            yield np.inf, f"always answers {classes[int(shares.argmax())]!r}"
            return
        rate, usual_rate = (max(1 - float(each.trace()), 0) for each in (table, self._usual))
        strength = float(excess(min(rate, 1), usual_rate, len(rows)))
        # With more classes, one may be taken for another while the rest are right.
        chances = np.outer(table.sum(axis=1), shares)
        swaps = excess(table, chances, len(rows)) * (1 - np.eye(len(classes)))
        relation, error = self._relation(rows)
        if len(classes) > 2 and swaps.max() > CLEAR:
            true, written = map(int, np.unravel_index(swaps.argmax(), swaps.shape))
            share, name = table[true, written] / table[true].sum(), classes[written]
            yield np.inf, f"answers {name!r} in {share:.0%} of the rows that look {classes[true]!r}"
        elif relation < -CLEAR * error:
            yield np.inf, "labels run against the rows"
        elif abs(relation) < min(NONE * self._usual_relation, CLEAR * error):
            yield strength + 0.1, "labels unrelated to the rows"
        if rate > usual_rate:
            text = f"disagrees with the fit in {rate:.0%} of its rows"
            yield strength, f"{text}, against {usual_rate:.0%}"
        expected = (self._chances(rows) + self._bias).clip(0, 1)
        at = int((strengths := excess(shares.clip(max=1), expected, len(rows))).argmax())
        text = f"answers {classes[at]!r} in {shares[at]:.0%} of its rows"
        # Honest sources have class mixes of their own, so this tells less.
        yield (
            strengths[at] / _OWN_MIXES,
            f"{text}, against {expected[at]:.0%} in such rows elsewhere",
        )

    def _chances(self, rows: Indices) -> Array:
        chances = scipy.special.softmax(self._scores[rows], axis=1)
        return np.asarray(np.average(chances, axis=0, weights=self._weights[rows]))

    def _table(self, rows: Indices) -> Array:
        """The shares of these rows, as [likeliest class, label]."""
        count = len(self._classes)
        pairs = self._expected[rows] * count + self._labels[rows]
        sums = np.bincount(pairs, self._weights[rows], count**2).reshape(count, count)
        return np.asarray(sums / sums.sum())

    def _relation(self, rows: Indices) -> tuple[float, float]:
        """How much higher a row scores for its own label than for another row's; and its error."""
        shares, weights = self._table(rows).sum(axis=0), self._weights[rows]
        weights = weights / weights.sum()
        scores = self._scores[rows] - weights @ self._scores[rows]
        scores -= (scores @ shares)[:, None]
        own = weights @ scores[np.arange(len(rows)), self._labels[rows]]
        return float(own), float(np.sqrt(weights**2 @ scores**2 @ shares)) + TINY
