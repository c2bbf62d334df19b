"""The distances between a few long rows, from their n × n Gram matrix."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from rsco_core import Array
from rsco_plugins._data import kernels
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._statistics import quantile, quantiles

# So many cells stay in cache between their conversion to float64 and their product.
_CELLS_AT_ONCE = 40_000
_FEWEST_COLUMNS = 512
# A squared distance under this share of a squared length has lost too many digits.
_CANCELLED = 1e-6
_SAFE_SQUARE = 1e200
_MOST_PASSES = 5


def squared_distances(weight: Array, level: float, block: Block) -> Array:
    """In any one unit. They are exact for the `level` of the weight that lies closest together.

    A row that is too far from those to be squared is at an infinite distance from every row.
    """
    centre, unit = None, 1.0
    for _ in range(_MOST_PASSES):
        with np.errstate(over="ignore", invalid="ignore"):
            gram = np.zeros((len(weight), len(weight)))
            for part in _parts(block, centre, unit):
                gram += dense(cast(Block, part @ part.T))
            sizes = gram.diagonal()
            squares = sizes[:, None] + sizes - 2 * gram
        squares = np.where(np.isfinite(squares), squares.clip(0), np.inf)
        middle, reach = medoid(squares, weight, level)
        usual = quantile(np.where(np.isnan(sizes), np.inf, sizes), weight, level)
        if unit == 1 and not 1 / _SAFE_SQUARE < usual < _SAFE_SQUARE:
            peaks = [_peaks(part) for part in _parts(block, centre, 1)]
            if (unit := quantile(np.max(peaks, axis=0), weight, level) or 1.0) != 1:
                continue
        if reach >= _CANCELLED * sizes[middle]:
            break
        centre = dense(block[[middle]])[0].astype(np.float64)
    return squares


def medoid(squares: Array, weight: Array, level: float) -> tuple[int, float]:
    """The row that has `level` of the weight within the least squared distance, and that."""
    reaches = np.where(weight > 0, quantiles(squares, weight, level), np.inf)
    return int(reaches.argmin()), float(reaches.min())


def combination(shares: Array, block: Block) -> Array:
    """shares @ block, without a float64 copy of the block."""
    return np.concatenate([shares @ part for part in _parts(block, None, 1)])


def _parts(block: Block, centre: Array | None, unit: float) -> Iterator[Block]:
    """(block − centre) / unit in float64, a few columns at a time."""
    n, dim = block.shape
    step = max(_CELLS_AT_ONCE // n, _FEWEST_COLUMNS) if isinstance(block, np.ndarray) else dim
    for first in range(0, dim, step):
        part = block[:, first : first + step].astype(np.float64, copy=False)
        if centre is not None:
            part = kernels.less(centre[first : first + step], part)
        yield part if unit == 1 else cast(Block, part / unit)


def _peaks(block: Block) -> Array:
    if isinstance(block, np.ndarray):
        return np.asarray(np.abs(block).max(axis=1))
    return abs(block).max(axis=1).toarray().ravel()
