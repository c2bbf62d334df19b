"""The confusion matrix of a classifier whose method has fitted none."""

import numpy as np

from rsco_core import Array
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import as_counts
from rsco_plugins.screening._budget import ROOM
from rsco_plugins.screening._labels.blocks import scores_of
from rsco_plugins.screening._labels.scored import NoisyLabels
from rsco_plugins.screening._tables import class_count, labels_of

_SAMPLE = 6000


@np.errstate(all="ignore")
def fitted_confusion(problem: LinearProblem, w: Array, trust: Array, epsilon: float) -> Array:
    """As `"label-noise"` fits it, but to the scores of w."""
    if not epsilon:
        return np.eye(class_count(problem))
    rows = np.flatnonzero(problem.features.sample_weight)
    if len(rows) > _SAMPLE:
        rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, replace=False))
    sample = problem.subset(rows)
    spans = np.ptp(scores := scores_of(sample.predictions(w)), axis=1)
    # A dropped row whose scores are far beyond all others is bad in its cells.
    is_near = spans <= 2 * spans[trust[rows] > 0].max(initial=spans.min())
    counts = as_counts(sample.features.sample_weight) * is_near
    return NoisyLabels(labels_of(sample), counts, ROOM * epsilon).best(scores)[0].matrix
