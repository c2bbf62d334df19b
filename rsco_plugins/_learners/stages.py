"""Losses with a kink or a data-dependent scale, as a sequence of smooth ones."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.losses import Huber, RoundedKink, SmoothLoss, Squared
from rsco_plugins._statistics import quantile

_MAD_TO_DEVIATION = 1.4826
_HUBER_DEVIATIONS = 1.345  # 95% efficient on Gaussian noise
_NARROWING = 0.2
_EXACT_FIT = 1e-9
_LEAST_SCALE = 1e-3


def stages(
    loss: SmoothLoss, weights: Array, residuals: Array, precision: float, warm: bool
) -> Iterator[SmoothLoss]:
    """The losses to minimize in turn. The caller keeps `residuals` at those of the latest fit.

    A kink ends up rounded over `precision` times the typical residual.
    """
    if isinstance(loss, RoundedKink) and loss.of_margin:
        first = max(_NARROWING, precision) if warm else 1.0
        count = math.ceil(math.log(precision / first, _NARROWING) - 1e-9) + 1
        widths = np.geomspace(first, precision, count)
        yield from (attrs.evolve(loss, width=float(width)) for width in widths)
        return
    if not isinstance(loss, RoundedKink | Huber):
        yield loss
        return

    yield Squared()
    width = float(np.average(np.abs(residuals), weights=weights)) or _EXACT_FIT
    # When most rows fit exactly the median residual is zero, and cannot set a scale.
    floor = _LEAST_SCALE * width

    def typical() -> float:
        return max(quantile(np.abs(residuals), weights, 0.5), floor)

    if isinstance(loss, Huber):
        for _ in range(2):
            yield Huber(_HUBER_DEVIATIONS * _MAD_TO_DEVIATION * typical())
        return
    yield attrs.evolve(loss, width=width)
    while width > precision * typical():
        width *= _NARROWING
        yield attrs.evolve(loss, width=width)
