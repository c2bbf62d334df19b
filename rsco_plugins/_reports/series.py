"""A value for each column, under the columns' names."""

from typing import TYPE_CHECKING, TypeAlias

from rsco_core import Array
from rsco_plugins._data.intake import is_dask, is_frame

if TYPE_CHECKING:
    import pandas

Series: TypeAlias = "pandas.Series"


def by_column(values: Array, X: object) -> Series:
    """X is a frame or a single named column; any other's columns are numbered."""
    import pandas

    name = None if is_dask(X) or is_frame(X) else getattr(X, "name", None)
    return pandas.Series(values, index=getattr(X, "columns", None if name is None else [name]))
