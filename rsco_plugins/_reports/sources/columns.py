"""The columns in which a source lies beyond the trusted ones, and how each would be put right."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._reports.sources.facts import CLEAR, LEAST_FACTOR, reads, too
from rsco_plugins._statistics import MAD


class UsualCells:
    """`trusted` has some cells of each trusted source."""

    def __init__(self, trusted: Sequence[Array]) -> None:
        profiles = np.array([*map(_profile, trusted)])
        self._usual = np.median(profiles, axis=0)
        self._spreads = np.median(np.abs(profiles - self._usual), axis=0) / MAD

    def repairs(self, cells: Array) -> Iterator[tuple[int, Array, str]]:
        """A column, what to add to its cells, and what is wrong with them.

        A wrong unit changes a column's spread too, and a shift does not.
        """
        gaps = self._usual - _profile(cells)
        shifts, of_sizes, of_spreads = gaps
        is_odd = np.abs(gaps) > CLEAR * self._spreads
        for at in np.flatnonzero(is_odd[0] | is_odd[1]).tolist():
            column, factor = cells[:, at], np.exp(of_sizes[at])
            is_scaled = not abs(of_spreads[at] - of_sizes[at]) > abs(of_spreads[at])
            if len(column) > 2 and not np.ptp(column) and np.isfinite(self._usual[2, at]):
                yield at, np.full(len(column), shifts[at]), f"is always {column[0]:.6g}"
            elif not is_scaled:
                yield at, np.full(len(column), shifts[at]), reads(-shifts[at])
            elif is_odd[1, at] and np.log(LEAST_FACTOR) < abs(of_sizes[at]) < np.inf:
                yield at, column * (factor - 1), f"looks {too(factor)}"


def _profile(cells: Array) -> Array:
    """Each column's centre, and the logarithms of its size and of its spread."""
    center = scipy.stats.trim_mean(cells, 0.2)
    size, spread = (scipy.stats.trim_mean(np.abs(each), 0.2) for each in (cells, cells - center))
    return np.array([center, np.log(size), np.log(spread * (np.ptp(cells, axis=0) > 0))])
