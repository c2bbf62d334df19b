"""What hangs on a verdict, and the middle way when the evidence gives none."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._screen.sample import Pilot
from rsco_plugins._statistics import Mask

_BISECTIONS = 7
_LEAST_TRUST = 1e-4


@attrs.frozen
class Stakes:
    """Relative rises of the mean loss.

    Attributes:
        harm: On the other rows, from keeping the accused: the damage if they are poison.
        cost: On all rows, from dropping the accused: the damage if they are genuine.
    """

    harm: float
    cost: float

    @staticmethod
    def of(accused: Mask, with_them: Pilot, without: Pilot, floor: float = 0.0) -> "Stakes":
        """Losses below `floor` are rounding."""

        def rise(worse: Pilot, better: Pilot, rows: Mask) -> float:
            return (worse.loss_on(rows) + floor) / max(better.loss_on(rows) + floor, 1e-300) - 1

        everyone = np.ones_like(accused)
        return Stakes(rise(with_them, without, ~accused), rise(without, with_them, everyone))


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
