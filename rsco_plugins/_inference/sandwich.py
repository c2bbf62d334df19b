"""The curvature of a fit on its trusted rows, and how each row's gradient moves the fit."""

from typing import cast

import numpy as np

from rsco_core import Array, CoupledLoss
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._whitening import inverse_root


class Sandwich:
    """Each array has an entry or a row for every coefficient, one output after another.

    Attributes:
        root: Whitens a gradient: `root @ root.T` inverts the Hessian.
        contrasts: Turn a whitened gradient into the change of each coefficient that it causes.
        pull: The whitened gradient of the trusted rows' loss, without the penalty.
        identified: False where collinear columns leave the coefficient undetermined.
        step: What a step of Newton's method would add. It is zero at a minimum.
        rounding: A change that the arithmetic cannot tell from none.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.root, null, scales = inverse_root(_hessian(fitted) + np.diag(fitted.ridge))
        contrasts = _contrasts(fitted)
        lengths = np.linalg.norm(contrasts / scales, axis=1)
        self.identified = np.linalg.norm(contrasts @ null, axis=1) <= 1e-5 * lengths
        self.contrasts = -contrasts @ self.root
        self.pull = self._pull(fitted.weights)
        self.step = self.contrasts @ (self.pull + fitted.ridge * fitted.w.ravel() @ self.root)
        self.rounding = 1e-9 * lengths * np.linalg.norm(scales * fitted.w.ravel())

    def effect(self, weights: Array) -> Array:
        """To first order, how far this much more of each row moves the coefficients."""
        return self.contrasts @ self._pull(weights)

    def _pull(self, weights: Array) -> Array:
        fitted = self._fitted
        slopes = fitted.per_row(fitted.problem.loss.slopes(fitted.z, fitted.y), weights > 0)
        return fitted.centered.transposed_times(weights[:, None] * slopes).T.ravel() @ self.root

    def influences(self, coefficient: int) -> Array:
        """To first order, how far a unit of each row's weight moves the coefficient."""
        fitted = self._fitted
        directions = (self.root @ self.contrasts[coefficient]).reshape(len(fitted.w), -1).T
        terms = fitted.slopes * fitted.centered.times(directions)
        return np.where(fitted.kept, terms.sum(axis=1), 0.0)


def couplings(fitted: Fitted) -> Array:
    """A row's Hessian in z has its curvatures on the diagonal, and minus their products off it."""
    if not fitted.is_coupled:
        return np.zeros(fitted.slopes.shape)
    found = cast(CoupledLoss, fitted.problem.loss).couplings(fitted.z, fitted.y)
    return np.where(fitted.kept[:, None], found, 0.0) * np.sqrt(fitted.precision[:, None])


def _hessian(fitted: Fitted) -> Array:
    design, weights, curvatures = fitted.centered, fitted.weights[:, None], fitted.curvatures
    hessian = np.zeros((fitted.w.size, fitted.w.size))
    if fitted.is_coupled:
        hessian -= design.gram(np.sqrt(weights) * couplings(fitted))
    for output, scales in enumerate(np.sqrt(weights * curvatures.clip(0)).T):
        own = slice(output * design.width, (output + 1) * design.width)
        hessian[own, own] = design.gram(scales[:, None])
    return hessian


def _contrasts(fitted: Fitted) -> Array:
    """The reported coefficients, in terms of those of the centered design."""
    design, outputs = fitted.centered, np.eye(len(fitted.w))
    uncenter = np.eye(design.width)
    if design.shift is not None:
        uncenter[-1, :-1] = -design.shift
    return np.kron(outputs - fitted.is_coupled / len(outputs), uncenter).astype(np.float64)
