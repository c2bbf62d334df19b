"""How far a regression's coefficients may be off because its trust, or its cells, were estimated.

Where dropped rows adjoin the trusted ones, the cut between them could have fallen elsewhere: real
rows hide among the bad, and bad ones among the real. That error does not average out.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from rsco_core import Array
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.sandwich import Sandwich
from rsco_plugins._learners.refit import refit
from rsco_plugins.projectors import Unconstrained

# The rows in doubt lie between these multiples of the furthest trusted residual.
_INNER, _OUTER = 0.8, 1.5
# The mending adds a small part of the variance, so a rough measure of it will do.
_MENDINGS = 12


def shifts(
    fitted: Fitted, sandwich: Sandwich, residuals: Array, leverage: Array
) -> Iterator[Array]:
    """For each tail, the effect of the rows in doubt on either side of the cut."""
    is_near = leverage <= leverage[fitted.kept].max()
    for sizes in (residuals, -residuals):
        cut = np.max(sizes, where=fitted.trust >= 0.5, initial=0)
        doubted = fitted.sample_weight * (is_near & (sizes > _INNER * cut) & (sizes < _OUTER * cut))
        trusted, dropped = doubted * fitted.trust, doubted * (1 - fitted.trust)
        if trusted.any() and dropped.any():
            # One side can hide only about as many rows as the other shows.
            ratio = dropped.sum() / trusted.sum()
            yield sandwich.effect(trusted * min(ratio, 1))
            yield sandwich.effect(dropped * min(2 / ratio, 1))


def mending_shifts(fitted: Fitted) -> Iterator[Array]:
    """Their squares add up to the variance that comes of learning how to fill in the cells."""
    w, domain = fitted.w.ravel(), fitted.domain or Unconstrained()
    for problem in itertools.islice(
        fitted.other_mendings() if fitted.other_mendings else (), _MENDINGS
    ):
        moves = (refit(problem, fitted.trust, domain, w).w - w).reshape(fitted.w.shape)
        yield (moves - fitted.is_coupled * moves.mean(axis=0)).ravel() / np.sqrt(_MENDINGS)
