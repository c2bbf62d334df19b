"""Reads a table on disk as a Dask array, which problems and estimators accept as X."""

import os
from typing import TYPE_CHECKING, cast

import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data.rows import check_shape

if TYPE_CHECKING:
    import dask.array

__all__ = ["from_npy"]

_checks.require_extra(__name__, "dask.array", package="dask[array,distributed]")

_CHUNK_BYTES = 64 * 2**20


def from_npy(path: str | os.PathLike[str], *, chunk_rows: int | None = None) -> "dask.array.Array":
    """The 2-D `.npy` file at a path that every worker can read, in chunks of about 64 MB.

    Workers read a chunk when they need it. `dask.array.from_array` on a memory map would copy
    the whole file through the driver.
    """
    import dask.array
    from dask.delayed import delayed

    path = os.path.abspath(path)
    mapped = np.load(path, mmap_mode="r")
    check_shape(mapped.shape)
    if chunk_rows is None:
        chunk_rows = max(_CHUNK_BYTES // mapped[0].nbytes, 1)
    size = _checks.count("chunk_rows", chunk_rows)
    chunks = [
        dask.array.from_delayed(
            delayed(_read)(path, first, size), mapped[first : first + size].shape, mapped.dtype
        )
        for first in range(0, len(mapped), size)
    ]
    return cast(dask.array.Array, dask.array.concatenate(chunks))


def _read(path: str, first: int, size: int) -> Array:
    return np.array(np.load(path, mmap_mode="r")[first : first + size])
