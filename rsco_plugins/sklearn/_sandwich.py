"""The sandwich covariance (HC0) of a fit on its trusted rows, and each row's influence."""

from typing import cast

import numpy as np

from rsco_core import Array, CoupledLoss
from rsco_plugins.sklearn._fitted import Fitted

# An eigenvalue this small, of a matrix with a diagonal of ones, is rounding error.
_NULL = 1e-11


class Sandwich:
    """Each array has an entry for every coefficient, one output after another.

    Attributes:
        identified: False where collinear columns leave the coefficient undetermined.
        step: What a step of Newton's method would add. It is zero at a minimum.
        rounding: A change that the arithmetic cannot tell from none.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, design = fitted, fitted.centered
        penalized = np.arange(design.width) < design.rows.shape[1]
        ridge = np.tile(penalized, len(fitted.w)) * fitted.alpha * fitted.weights.sum()
        hessian = _hessian(fitted) + np.diag(ridge)
        scales = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
        real = values > _NULL * values[-1]
        contrasts = _contrasts(fitted) / scales
        along, lengths = contrasts @ vectors, np.linalg.norm(contrasts, axis=1)
        self.identified = np.linalg.norm(along[:, ~real], axis=1) <= 1e-5 * lengths
        # Row j turns a gradient into the change of coefficient j that would cancel it.
        self._responses = -(along[:, real] / values[real]) @ vectors[:, real].T / scales

        pull = design.transposed_times(fitted.weights[:, None] * fitted.slopes).T.ravel()
        self.step = self._responses @ (pull + ridge * fitted.w.ravel())
        self.rounding = 1e-9 * lengths * np.linalg.norm(scales * fitted.w.ravel())
        responses = np.column_stack(
            [self._responses, -self._responses @ pull / fitted.weights.sum()]
        )
        variances = np.sum(responses @ _meat(fitted) * responses, axis=1)
        self.std_error = np.sqrt(variances.clip(0))

    def influences(self, coefficient: int) -> Array:
        """To first order, how far a unit of each row's weight moves the coefficient."""
        fitted = self._fitted
        directions = self._responses[coefficient].reshape(len(fitted.w), -1).T
        terms = fitted.slopes * fitted.centered.times(directions)
        return np.where(fitted.kept, terms.sum(axis=1), 0.0)


def _hessian(fitted: Fitted) -> Array:
    design, weights, curvatures = fitted.centered, fitted.weights[:, None], fitted.curvatures
    hessian = np.zeros((fitted.w.size, fitted.w.size))
    if fitted.is_coupled:
        couplings = cast(CoupledLoss, fitted.problem.loss).couplings(fitted.z, fitted.y)
        couplings = np.where(weights > 0, couplings, 0.0) * np.sqrt(fitted.precision[:, None])
        hessian -= design.gram(np.sqrt(weights) * couplings)
    for output, scales in enumerate(np.sqrt(weights * curvatures.clip(0)).T):
        own = slice(output * design.width, (output + 1) * design.width)
        hessian[own, own] = design.gram(scales[:, None])
    return hessian


def _meat(fitted: Fitted) -> Array:
    """The second moment of the gradients with a 1 appended, so that their mean can be taken out."""
    # Two copies of a row vary on their own. A sampling weight scales one row's variation.
    counts = np.sqrt(fitted.sample_weight) if fitted.weights_are_counts else fitted.sample_weight
    scales = counts * fitted.trust
    return fitted.centered.gram(scales[:, None] * fitted.slopes, scales)


def _contrasts(fitted: Fitted) -> Array:
    """The reported coefficients, in terms of those of the centered design."""
    design, outputs = fitted.centered, np.eye(len(fitted.w))
    uncenter = np.eye(design.width)
    if design.shift is not None:
        uncenter[-1, :-1] = -design.shift
    return np.kron(outputs - fitted.is_coupled / len(outputs), uncenter).astype(np.float64)
