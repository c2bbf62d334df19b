"""What hangs on a verdict, and the middle way when the evidence gives none."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._screen.sample import Pilot
from rsco_plugins._statistics import Mask

_ROUNDING = 1e-18
_BISECTIONS = 7
_LEAST_TRUST = 1e-4


@attrs.frozen
class Stakes:
    """Relative rises of the mean loss.

    Attributes:
        harm: On the other rows, from keeping the accused: the damage if they are poison.
        cost: On all rows, from dropping the accused: the damage if they are genuine.
        harm_to_level: The part of the harm that moves all predictions alike.
    """

    harm: float
    cost: float
    harm_to_level: float

    @staticmethod
    def of(accused: Mask, with_them: Pilot, without: Pilot) -> "Stakes":
        sample, others, everyone = without.sample, ~accused, np.ones_like(accused)

        def rise(worse: Pilot, better: Pilot, rows: Mask) -> float:
            return (worse.loss_on(rows) + _ROUNDING) / (better.loss_on(rows) + _ROUNDING) - 1

        offset = sample.mean((with_them.predictions - without.predictions)[:, 0], others)
        moved = sample.mean(
            sample.loss.values(without.predictions + offset, sample.targets), others
        )
        to_level = (moved + _ROUNDING) / (without.loss_on(others) + _ROUNDING) - 1
        return Stakes(
            rise(with_them, without, others), rise(without, with_them, everyone), to_level
        )


def hedged(doubt: Array, ordinary: Pilot, premium: float, prior: Array | float = 0.0) -> Array:
    """Trust between 1 and 1 − `doubt`, as low as a rise of the loss by `premium` pays for."""
    sample, everyone = ordinary.sample, np.ones(len(doubt), dtype=bool)
    limit = (1 + premium) * ordinary.loss_on(everyone)

    def trust(exponent: float) -> Array:
        return np.asarray(1 - doubt * (1 - _LEAST_TRUST**exponent))

    affordable, too_dear = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (affordable + too_dear) / 2
        if sample.fit(trust(middle), prior, ordinary.w).loss_on(everyone) <= limit:
            affordable = middle
        else:
            too_dear = middle
    return trust(affordable)
