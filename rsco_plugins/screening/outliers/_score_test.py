"""Weighted least squares, and which further terms would improve it."""

from collections.abc import Sequence

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.screening._tables import bounded

# A term is significant if its χ² is this many times the log of the rows times the terms tried.
_SIGNIFICANCE = 1.4
# Large enough for any unit of a column, and small enough that a leverage does not overflow.
_UNUSED = 1e70
_MOST_TERMS = 12
# Shares of a square: what is rounding, and what a term must have beyond the columns.
_ROUNDING, _NEW = 1e-13, 1e-6
_BLOCK = 48


def _triangular_inverse(upper: Array) -> Array:
    """By halves. scipy has a routine, but its own BLAS threads stall numpy's next product."""
    if len(upper) <= _BLOCK:
        return np.asarray(np.linalg.inv(upper))
    half, inverse = len(upper) // 2, np.zeros(upper.shape)
    inverse[:half, :half] = first = _triangular_inverse(upper[:half, :half])
    inverse[half:, half:] = second = _triangular_inverse(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ second
    return inverse


def _inverse_root(gram: Array) -> Array:
    """A direction that no row uses gets a huge variance, whatever unit bad rows gave its column."""
    is_used = gram.diagonal() > 0
    scales = np.sqrt(np.where(is_used, gram.diagonal(), 1))
    scaled = bounded(gram / scales / scales[:, None])
    scaled.flat[:: len(gram) + 1] = 1 + _ROUNDING * np.abs(scaled).sum(axis=0).max()
    try:
        root = _triangular_inverse(np.asarray(np.linalg.cholesky(scaled).T))
    except np.linalg.LinAlgError:  # Rounding was larger, or a square overflowed.
        sizes, axes = np.linalg.eigh(scaled)
        root = axes / np.sqrt(sizes.clip(_ROUNDING * sizes[-1]))
    return np.asarray(root * np.where(is_used, 1 / scales, _UNUSED)[:, None])


class WeightedLeastSquares:
    """Weighted least squares of `values` on `rates` times the columns."""

    def __init__(
        self, columns: Array, rates: Array, values: Array, weights: Array, prior: Array | float = 0
    ) -> None:
        self._rates, self._weights = rates, weights
        self._roots = np.sqrt(weights) * rates
        self._scaled = self._roots[:, None] * columns
        gram = self._scaled.T @ self._scaled
        gram.flat[:: len(gram) + 1] += prior
        self.root = _inverse_root(gram)
        self.coefficients = self.root @ (weights * rates * values @ columns @ self.root)
        self.predictions = rates * (columns @ self.coefficients)
        self._errors = values - self.predictions

    def significant(self, *terms: Array) -> Indices:
        """The terms that explain more of the values than the columns do, by a robust score test."""
        weights, errors, masses = self._weights, self._errors, self._roots**2
        scores = np.concatenate([weights * self._rates * errors @ each for each in terms]) ** 2
        totals = np.concatenate([np.einsum("i,ij,ij->j", masses, each, each) for each in terms])
        noise = weights @ errors**2 / max(weights.sum() - len(self.root), 1)
        level = _SIGNIFICANCE * np.log(max(weights.sum(), 2) * len(scores))
        # The curve of a column with two values is straight, and has no score.
        is_due = scores > level * noise * _NEW * totals
        dues = np.split(is_due, np.cumsum([each.shape[1] for each in terms[:-1]]))
        weighted = self._scaled.T * self._roots
        parts = (
            each if due.all() else each.T[due].T for each, due in zip(terms, dues, strict=True)
        )
        white, found = (
            self.root.T @ np.hstack([weighted @ each for each in parts]),
            np.flatnonzero(is_due),
        )
        squares = totals[found] - np.sum(white**2, axis=0)
        # The plain test is the cheaper, and a term must pass both.
        passes = (squares > _NEW * totals[found]) & (scores[found] > level * noise * squares)
        if not len(found := np.asarray(found[passes])):
            return found
        left = chosen_columns(found, *terms) * self._roots[:, None]
        left -= self._scaled @ (self.root @ white[:, passes])
        return np.asarray(found[scores[found] > level * (errors**2 @ left**2)])


def forward(terms: Sequence[Array | Mask], values: Array, weights: Array) -> tuple[Indices, Array]:
    """The significant terms, the best first and then each given those before.

    Also their slopes.
    """
    roots, total = np.sqrt(weights), weights.sum()
    candidates = np.vstack([each.T for each in terms], dtype=np.float64).T
    candidates[np.flatnonzero(weights == 0)], values = 0, np.where(weights > 0, values, 0)
    means = weights @ candidates / total
    candidates -= means
    candidates *= roots[:, None]
    squares = np.einsum("ij,ij->j", candidates, candidates)
    whole = squares + total * means**2
    errors = targets = roots * (values - weights @ values / total)
    level = _SIGNIFICANCE * np.log(max(total, 2) * len(means))
    chosen, basis = list[int](), np.zeros((len(roots), 0))
    while len(chosen) < _MOST_TERMS:
        gains = (errors @ candidates) ** 2 / np.where(squares > _NEW * whole, squares, np.inf)
        if (
            not gains[best := int(gains.argmax())] * (total - len(chosen) - 1)
            > level * errors @ errors
        ):
            break
        new = candidates[:, best] - basis @ (basis.T @ candidates[:, best])
        new /= np.sqrt(squares[best])
        chosen, basis = [*chosen, best], np.column_stack([basis, new])
        errors, squares = errors - new * (new @ errors), squares - (new @ candidates) ** 2
    places = np.sort(np.array(chosen, np.intp))
    if not chosen:
        return places, np.zeros(0)
    return places, np.linalg.lstsq(candidates[:, places], targets, rcond=1e-8)[0]


def chosen_columns(places: Indices, *terms: Array) -> Array:
    """Some columns of these matrices side by side."""
    firsts = np.cumsum([0, *(each.shape[1] for each in terms)])
    return np.vstack(
        [
            each.T[places[(first <= places) & (places < end)] - first]
            for each, first, end in zip(terms, firsts, firsts[1:], strict=False)
        ]
    ).T
