"""Random wrong labels lie evenly over their true class. Where they crowd, they may be real.

Poison can pass for a sharp class. The real rows that contradict it then look like noise.
"""

from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import quantile
from rsco_plugins.methods._labels.evidence import CLEARLY
from rsco_plugins.methods._labels.judge import BentTerms, Hearing, Judge, straight_terms
from rsco_plugins.methods._labels.reader import Page, leads
from rsco_plugins.methods._labels.table import LabelTable

# The nats that a crowd must gain for each wrong label, since no large table's noise is quite even.
_CROWDED_ROW = 0.05
# The rate of random errors is the one that this share of a class stays under.
_QUIET = 0.25


@attrs.frozen(eq=False)
class Crowd:
    """`judge` gives the rate at which class `label` is written otherwise; `even` is its floor."""

    label: int
    judge: Judge
    even: float

    def excess(self, page: Page) -> Array:
        """The share of the wrong labels at each row's place that is not random."""
        return np.asarray((1 - self.even / _rates(self.judge(page))).clip(0))


@attrs.frozen(eq=False)
class _Depth:
    """The rank of a row's lead for one class, and its square, since a crowd may be a band."""

    judge: Judge
    label: int
    knots: Array

    def __call__(self, page: Page) -> Array:
        depths = leads(self.judge(page), np.full(len(page.labels), self.label))
        ranks = np.interp(depths, self.knots, np.linspace(-2, 2, len(self.knots)))
        return np.column_stack([ranks, ranks**2])


def crowds(table: LabelTable, judge: Judge, members: Array) -> Iterator[Crowd]:
    """`members` has each row's chance to be of each true class, given its label."""
    by_cells, scores = BentTerms.of(table) or straight_terms(table), judge(table.page)
    for label, trust in enumerate(members.T):
        is_wrong, weights = table.labels != label, trust * table.evidence
        wrong, total = float(weights @ is_wrong), float(weights.sum())
        least, best = 2 * CLEARLY + _CROWDED_ROW * wrong, None
        if min(wrong, total - wrong) < 2 * CLEARLY:  # Too few rows to show anything.
            continue
        depths = leads(scores, np.full(len(scores), label))
        knots = np.array([quantile(depths, weights, q) for q in np.linspace(0.01, 0.99, 9)])
        for terms in _Depth(judge, label, knots), by_cells:
            unseen, second = Hearing(table, terms, is_wrong)(trust)
            rates, mean = _rates(unseen), wrong / total
            nats = weights @ np.log(np.where(is_wrong, rates / mean, (1 - rates) / (1 - mean)))
            if nats > least:
                least, best = nats, Crowd(label, second, quantile(rates, weights, _QUIET))
        if best:
            yield best


def _rates(scores: Array) -> Array:
    return np.asarray(scipy.special.softmax(scores, axis=1)[:, 1].clip(1e-9, 1 - 1e-9))
