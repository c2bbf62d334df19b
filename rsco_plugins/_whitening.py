"""The axes of a matrix of second moments, found so that the columns' units do not matter."""

import numpy as np

from rsco_core import Array

# An eigenvalue this small, of a matrix with a diagonal of ones, is rounding error.
_NULL = 1e-11


def scaled_axes(moment: Array) -> tuple[Array, Array, Array]:
    """The variances, rising; the axes along which rows have them; each coordinate's scale."""
    scales = np.sqrt(np.where(moment.diagonal() > 0, moment.diagonal(), 1.0))
    variances, axes = np.linalg.eigh(moment / scales / scales[:, None])
    return variances, axes / scales[:, None], scales


def inverse_root(moment: Array) -> tuple[Array, Array, Array]:
    """Also the directions in which it is zero, and the scale of each coordinate."""
    variances, axes, scales = scaled_axes(moment)
    real = variances > _NULL * variances[-1]
    return axes[:, real] / np.sqrt(variances[real]), axes[:, ~real], scales
