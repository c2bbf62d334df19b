"""How much of a sample may be bad, and how much may be dropped."""

import math

import numpy as np

from rsco_core import Array, CellFlags, Problem, Sample
from rsco_plugins._statistics import as_counts, quantile

# A group of εn bad rows takes along the clean ones that lie among them.
ROOM = 1.2
_TIE = 1e-9


class Budget:
    """The part of a `Sample` that needs only the rows' weights."""

    def __init__(self, weights: Array, epsilon: float) -> None:
        self.counts, self.epsilon = read_only(as_counts(weights)), epsilon
        self.total = float(self.counts.sum())
        # Proposals leave out a row even if εn < 1, so that a gross error is at least noticed.
        self.budget = max(epsilon * self.total, 1.0)
        if np.array_equal(self.counts, self.counts.round()):
            self.budget = math.floor(self.budget + _TIE)
        room = max(math.floor(ROOM * max(self.budget, epsilon * self.total) + _TIE), self.budget)
        self.room = min(room, (self.budget + self.total / 2) / 2)
        self.everyone = read_only(np.sign(self.counts))

    def without(self, trust: Array, scores: Array, share: float = 1.0, /) -> Array:
        present = trust * self.counts
        mass = min(math.ceil(share * self.budget), math.floor(present.sum() / 2 + _TIE))
        cut = quantile(scores, present, 1 - mass / present.sum())
        tied = np.abs(scores - cut) <= _TIE * abs(cut)
        above = (scores > cut) & ~tied
        lost = round(float((mass - present @ above) / (present @ tied)), 9)
        return np.asarray(trust * ~above * (1 - min(max(lost, 0), 1) * tied))

    def mean(self, values: Array, trust: Array, /) -> float:
        weights = trust * self.counts
        return float(weights @ values / weights.sum())

    def dropped(self, trust: Array, /) -> float:
        return float(self.counts @ (1 - trust))


def majority(sample: Sample, *trusts: Array) -> Array:
    """The first of these that keeps half of the rows, or else everyone."""
    return next((t for t in trusts if t @ sample.counts > sample.total / 2), sample.everyone)


def unflagged(sample: Sample, flags: CellFlags) -> Array:
    """1 for each row of a regression without flagged cells, as long as those are the majority."""
    near = sample.everyone * ~flags.outlying_rows * ~flags.excluded
    return majority(sample, near * ~flags.invalid_rows, near)


def no_flags(block: Problem) -> CellFlags:
    return CellFlags(np.zeros(block.n_samples, bool))


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
