"""When two fits are so alike that what was learnt of one holds for the other."""

import numpy as np

from rsco_core import Candidate, Sample

# So much of the trust may move, and the fit by this share of its variance.
_SETTLED, _STILL = 0.002, 0.1


def trusts_alike(sample: Sample, one: Candidate, other: Candidate) -> bool:
    return bool(sample.counts @ np.abs(one.trust - other.trust) < _SETTLED * sample.total)


def is_settled(sample: Sample, before: Candidate, fit: Candidate) -> bool:
    """Whether it trusts the same rows, and has moved by only a fraction of its standard error."""
    if not trusts_alike(sample, before, fit):
        return False
    moves = (np.sqrt(fit.misfits) - np.sqrt(before.misfits)) ** 2
    error = sample.mean(fit.misfits, fit.trust) * sample.problem.dim * sample.repeats / sample.total
    return sample.mean(moves, fit.trust) <= _STILL * error
