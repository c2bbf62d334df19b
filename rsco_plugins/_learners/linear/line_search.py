"""Finds where a convex function of one variable flattens, from its derivative."""

import math
from collections.abc import Callable

from rsco_plugins._learners.linear.risk import Point

_MOST_TRIALS = 60
# A step is long enough when this share of the first slope is left.
_FLAT = 0.25

Line = Callable[[float], tuple[Point, float]]


def flattest(
    line: Line, fall: float, is_lower: Callable[[Point], bool], longest: float
) -> tuple[Point, float] | None:
    """A lower point and the size of its step, trying 1 first. The derivative at 0 is −`fall`.

    Values are compared only past the minimum, since a wild row can drown them in rounding.
    """
    low, low_slope, high, high_slope = 0.0, -fall, math.inf, math.inf
    size, found = 1.0, None
    for trial in range(1, _MOST_TRIALS):
        point, slope = line(size)
        if slope <= 0:
            found, low, low_slope = (point, size), size, slope
            if slope >= -_FLAT * fall or size >= longest:
                break
        elif slope <= _FLAT * fall and is_lower(point):
            return point, size
        else:
            high, high_slope = size, slope if slope > 0 else math.inf  # NaN is an overflow.

        if high == math.inf:
            size *= 2.0**trial
        elif high - low <= 0.05 * high:
            break
        else:
            # The secant aims a little short, and the limits keep the bracket shrinking.
            share = (low_slope + _FLAT / 4 * fall) / (low_slope - high_slope)
            size = low + (high - low) * min(max(share, 0.25 if low else 0.25**trial), 0.75)
            if high > 20 * low > 0:
                size = math.sqrt(low * high)
    return found
