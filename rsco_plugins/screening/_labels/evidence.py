"""Levels of significance, in nats."""

import numpy as np
import scipy

from rsco_core import Array

# Of a group's errors against a guess, since there are many groups to try.
EVIDENCE = 10.0
# Of curvature terms, of spoiled flagged rows, or of more noise than ε.
CLEARLY = 2.5


def surprise(count: Array, among: Array, chance: float) -> Array:
    """Chernoff's bound on drawing `count` or more of `among` with that chance."""
    expected, divergence = among * chance, scipy.special.rel_entr
    nats = divergence(count, expected) + divergence((among - count).clip(0), among - expected)
    return np.where(count > expected, nats, 0.0)
