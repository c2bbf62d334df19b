"""How far a regression's coefficients may be off because its trust was estimated.

Where dropped rows adjoin the trusted ones, the cut between them could have fallen elsewhere: real
rows hide among the bad, and bad ones among the real. That error does not average out.
"""

from collections.abc import Iterator

import numpy as np

from rsco_core import Array
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.sandwich import Sandwich

# The rows in doubt lie between these multiples of the furthest trusted residual.
_INNER, _OUTER = 0.8, 1.5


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
