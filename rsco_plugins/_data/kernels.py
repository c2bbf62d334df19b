"""What is computed on one dense or sparse block of rows.

Rows as large as 1e300 may overflow here; their callers give them weight zero afterwards.
"""

import numpy as np
import scipy

from rsco_core import Array, Perturbation
from rsco_plugins._data.rows import Block, Kernel, dense

_PAGE_CELLS = 100_000


def less(shift: Array, block: Block) -> Block:
    """block − shift. Only columns that are mostly full have a shift."""
    with np.errstate(over="ignore"):
        if isinstance(block, np.ndarray):
            return block - shift
        ones = scipy.sparse.csr_array(np.ones((block.shape[0], 1)))
        return block - ones @ scipy.sparse.csr_array(shift[None])


def shifted(kernel: Kernel, shift: Array, block: Block, *vectors: Array) -> Array:
    return kernel(less(shift, block), *vectors)


def times(directions: Array, block: Block) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(block @ directions)


def transposed_times(block: Block, coefficients: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(block.T @ coefficients)


def gram(block: Block, scales: Array, extra: Array) -> Array:
    """AᵀA for A = [scales₁ · block, …, scalesₖ · block, extra], skipping rows of zeros."""
    present = np.flatnonzero(scales.any(axis=1) | extra.any(axis=1))
    if len(present) < len(scales):
        block, scales, extra = block[present], scales[present], extra[present]
    factor = 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(block, np.ndarray) and _is_uniform(scales):
            # Equal weights are the usual case, and need no scaled copy.
            left, extra, factor = block, extra / scales[0], scales[0, 0] ** 2
            square = left.T @ left
        elif isinstance(block, np.ndarray):
            left = (scales[:, :, None] * block[:, None]).reshape(
                -1, scales.shape[1] * block.shape[1]
            )
            square = left.T @ left
        else:
            left = scipy.sparse.hstack(
                [block.multiply(scale[:, None]) for scale in scales.T]
            ).tocsr()
            square = (left.T @ left).toarray()
        size, whole = len(square), np.empty((len(square) + extra.shape[1],) * 2)
        whole[:size, :size], whole[size:, size:] = square, extra.T @ extra
        whole[:size, size:] = side = left.T @ extra
        whole[size:, :size] = side.T
        whole *= factor
        return whole


def _is_uniform(scales: Array) -> bool:
    return scales.shape[1] == 1 and len(scales) > 0 and 1e-9 < scales.min() == scales.max() < 1e9


def squared_columns(block: Block, scales: Array) -> Array:
    """The diagonal of the Gram matrix of scales · block."""
    with np.errstate(over="ignore"):
        if isinstance(block, np.ndarray):
            return np.asarray(np.square(scales[:, None] * block).sum(axis=0))
        squares = np.repeat(scales, np.diff(block.indptr))
        squares *= block.data
        squares *= squares
        squared = scipy.sparse.csr_array((squares, block.indices, block.indptr), block.shape)
        return transposed_times(squared, np.ones(len(scales)))


def row_norms(scales: Array, block: Block) -> Array:
    with np.errstate(over="ignore"):
        if isinstance(block, np.ndarray):
            return np.asarray(np.linalg.norm(block * scales, axis=1))
        return np.asarray(np.sqrt(times(scales**2, block.power(2))))


def column_sums(block: Block) -> Array:
    return transposed_times(block, np.ones(block.shape[0]))


def first_not_finite(block: Block) -> Array:
    """For each row, the column and the value of its first such entry, or −1 and 0."""
    if isinstance(block, np.ndarray):
        rows, columns = np.nonzero(~np.isfinite(block))
        values = block[rows, columns]
    else:
        entries = block.tocoo()
        bad = ~np.isfinite(entries.data)
        rows, columns = entries.row[bad].astype(np.intp), entries.col[bad].astype(np.intp)
        values = entries.data[bad]
    found = np.tile([-1.0, 0.0], (block.shape[0], 1))
    first = np.unique(rows, return_index=True)[1]
    found[rows[first]] = np.column_stack([columns[first], values[first]])
    return found


def perturbation_products(
    draw: Perturbation, seed: int, outputs: int, width: int, block: Block, row_numbers: Array
) -> Array:
    """xᵢ · uᵢ for each row. Offsets come in seeded pages, so storage does not change them."""
    size, d = max(_PAGE_CELLS // (outputs * width), 1), block.shape[1]
    first, end = int(row_numbers[0]), int(row_numbers[-1]) + 1
    products = []
    for page in range(first // size, (end - 1) // size + 1):
        low, high = max(page * size, first), min((page + 1) * size, end)
        offsets = draw(size, np.random.default_rng([seed, page])).reshape(size, outputs, width)
        offsets = offsets[low - page * size : high - page * size]
        rows = dense(block[low - first : high - first])
        of_intercept = offsets[:, :, d:].sum(axis=2)
        products.append(np.einsum("ij,ikj->ik", rows, offsets[:, :, :d]) + of_intercept)
    return np.concatenate(products)
