"""The design matrix of a linear model, as an operator."""

import functools
from typing import cast

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data import kernels
from rsco_plugins._data.rows import Block, Kernel, LocalRows, Rows, dense
from rsco_plugins._statistics import Indices

# Up to this many columns, a d × d matrix is the fast way; beyond, only products are taken.
GRAM_LIMIT = 600


@attrs.frozen(eq=False)
class Design:
    """A = X − shift, with a last column of ones if there is an intercept."""

    rows: Rows
    intercept: bool
    shift: Array | None = None

    @property
    def width(self) -> int:
        return self.rows.shape[1] + self.intercept

    @property
    def density(self) -> float | None:
        """The share of stored cells in a sparse table in memory, and None for any other."""
        block = self.rows.block if isinstance(self.rows, LocalRows) else None
        if block is None or isinstance(block, np.ndarray):
            return None
        return block.nnz / (block.shape[0] * block.shape[1])

    def only_rows(self, rows: Indices) -> "Design":
        """A copy of some rows of a table in memory."""
        return Design(LocalRows(self._block[rows]), self.intercept, self.shift)

    def only_columns(self, columns: Indices) -> "Design":
        """A copy of some ascending columns of A, of a table in memory."""
        own = columns[columns < self.rows.shape[1]]
        shift = None if self.shift is None else self.shift[own]
        return Design(LocalRows(self._block[:, own]), len(own) < len(columns), shift)

    def times(self, directions: Array) -> Array:
        """A @ directions, for one direction or a column of each."""
        slopes = directions[: self.rows.shape[1]]
        if slopes.any():
            products = self.rows.stack(self._on_block(functools.partial(kernels.times, slopes)))
        else:
            products = np.zeros((self.rows.shape[0], *directions.shape[1:]))
        if self.intercept:
            products += directions[-1]
        return products

    def transposed_times(self, coefficients: Array) -> Array:
        if isinstance(self.rows, LocalRows) and self.density is not None and self.shift is None:
            products = kernels.times(coefficients, self.rows.transposed)
        else:
            products = self.rows.total(self._on_block(kernels.transposed_times), coefficients)
        if self.intercept:
            return np.concatenate([products, coefficients.sum(axis=0, keepdims=True)])
        return products

    def gram(self, scales: Array, extra: Array | None = None) -> Array:
        """BᵀB for B = [scales₁ · A, …, scalesₖ · A, extra], where scales has k columns."""
        outputs, d = scales.shape[1], self.rows.shape[1]
        columns = scales if self.intercept else scales[:, :0]
        if extra is not None:
            columns = np.column_stack([columns, extra])
        gram = self.rows.total(self._on_block(kernels.gram), scales, columns)
        if outputs == 1 or not self.intercept:
            return gram
        # The kernel puts all intercepts after all slopes; move each behind its own.
        slopes = np.arange(outputs * d).reshape(outputs, d)
        order = np.arange(len(gram))
        order[: outputs * (d + 1)] = np.column_stack(
            [slopes, slopes.size + np.arange(outputs)]
        ).flat
        return gram[np.ix_(order, order)]

    def gram_diagonal(self, scales: Array) -> Array:
        is_plain = isinstance(self.rows, LocalRows) and self.shift is None
        if is_plain and (squares := cast(LocalRows, self.rows).transposed_squares) is not None:
            diagonal = kernels.times(scales**2, squares)
        else:
            diagonal = self.rows.total(self._on_block(kernels.squared_columns), scales)
        return np.append(diagonal, scales @ scales) if self.intercept else diagonal

    def row_norms(self, scales: Array) -> Array:
        """After each column of X is multiplied by its scale."""
        norms = self.rows.stack(self._on_block(functools.partial(kernels.row_norms, scales)))
        return np.hypot(norms, float(self.intercept))

    def to_array(self) -> Array:
        if not isinstance(self.rows, LocalRows):
            raise ValueError(
                "A component asked for all n × d gradients, which would bring the Dask array X to "
                "the driver. Choose one that works on the operator, or pass X.compute()."
            )
        array = self.rows.stack(self._on_block(dense))
        return np.column_stack([array, np.ones(len(array))]) if self.intercept else array

    @property
    def _block(self) -> Block:
        return cast(LocalRows, self.rows).block

    def _on_block(self, kernel: Kernel) -> Kernel:
        if self.shift is None or not self.shift.any():
            return kernel
        return functools.partial(kernels.shifted, kernel, self.shift)
