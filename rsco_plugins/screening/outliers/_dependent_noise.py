"""Instance-dependent label noise. Random errors lie evenly; where they crowd, they may be real.

Poison can pass for a sharp class. The real rows that contradict it then look like noise.
"""

from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import at_levels, quantile
from rsco_plugins.screening._labels.blocks import LabelBlock, leads
from rsco_plugins.screening._labels.evidence import CLEARLY
from rsco_plugins.screening._labels.predictor import ClassFitter, ClassPredictor
from rsco_plugins.screening._labels.rows import LabelRows
from rsco_plugins.screening._labels.terms import straight_terms

# The nats that it must gain for each wrong label, since no large table's noise is quite even.
_A_WRONG_LABEL = 0.05
# The rate of random errors is the one that this share of a class stays under.
_QUIET = 0.25
_LEVELS = np.linspace(0.01, 0.99, 9)


@attrs.frozen(eq=False)
class DependentNoise:
    """`predictor` gives the rate at which class `label` is miswritten; `even` is its floor."""

    label: int
    predictor: ClassPredictor
    even: float

    def excess(self, block: LabelBlock) -> Array:
        """The share of the wrong labels at each row's place that is not random."""
        return np.asarray((1 - self.even / _rates(self.predictor(block))).clip(0))


@attrs.frozen(eq=False)
class _Depth:
    """The rank of a row's lead for one class, and its square, since errors may lie in a band."""

    predictor: ClassPredictor
    label: int
    knots: Array

    def __call__(self, block: LabelBlock) -> Array:
        depths = leads(self.predictor(block), np.full(len(block.labels), self.label))
        ranks = np.interp(depths, self.knots, np.linspace(-2, 2, len(self.knots)))
        return np.column_stack([ranks, ranks**2])


def dependent_noises(
    rows: LabelRows, predictor: ClassPredictor, members: Array
) -> Iterator[DependentNoise]:
    """`members` has each row's chance to be of each true class, given its label."""
    sample, scores = rows.sample, predictor(rows.block)
    by_cells = rows.curvature_terms or straight_terms(sample)
    for label, trust in enumerate(members.T):
        is_wrong, weights = rows.labels != label, trust * rows.evidence
        wrong, total = float(weights @ is_wrong), float(weights.sum())
        least, best = 2 * CLEARLY + _A_WRONG_LABEL * wrong, None
        if min(wrong, total - wrong) < 2 * CLEARLY:  # Too few rows to show anything.
            continue
        depths = leads(scores, np.full(len(scores), label))
        knots = at_levels(depths, weights, _LEVELS)
        for terms in _Depth(predictor, label, knots), by_cells:
            unseen, second = ClassFitter(sample, rows.block, terms, is_wrong)(trust)
            rates, mean = _rates(unseen), wrong / total
            nats = weights @ np.log(np.where(is_wrong, rates / mean, (1 - rates) / (1 - mean)))
            if nats > least:
                least, best = nats, DependentNoise(label, second, quantile(rates, weights, _QUIET))
        if best:
            yield best


def _rates(scores: Array) -> Array:
    return np.asarray(scipy.special.expit(scores[:, 1] - scores[:, 0]).clip(1e-9, 1 - 1e-9))
