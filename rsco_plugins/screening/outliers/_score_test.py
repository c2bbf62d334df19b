"""Weighted least squares, and which further terms would improve it."""

from collections.abc import Sequence

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins._whitening import scaled_axes

# A term is significant if its χ² is this many times the log of the rows times the terms tried.
_SIGNIFICANCE = 1.4
# Large enough for any unit of a column, and small enough that a leverage does not overflow.
_UNUSED = 1e70
_MOST_TERMS = 12


def _inverse_root(gram: Array) -> Array:
    """A direction that no row uses gets a huge variance, whatever unit bad rows gave its column."""
    is_used, root = np.diag(gram) > 0, np.eye(len(gram)) * _UNUSED
    sizes, axes, _ = scaled_axes(gram[block := np.ix_(is_used, is_used)])
    root[block] = axes / np.sqrt(sizes.clip(0) + 1e-13 * sizes.max(initial=0))
    return root


class WeightedLeastSquares:
    """Weighted least squares of `values` on `rates` times the columns."""

    def __init__(
        self, columns: Array, rates: Array, values: Array, weights: Array, prior: Array | float = 0
    ) -> None:
        self._columns, self._rates, self._weights = columns, rates, weights
        self._weighted = (weights * rates**2)[:, None] * columns
        gram = self._weighted.T @ columns
        self.root = _inverse_root(gram + prior * np.eye(len(gram)))
        self.coefficients = self.root @ (weights * rates * values @ columns @ self.root)
        self.predictions = rates * (columns @ self.coefficients)
        self._errors = values - self.predictions

    def significant(self, *terms: Array) -> Indices:
        """The terms that explain more of the values than the columns do, by a robust score test."""
        weights, errors, masses = self._weights, self._errors, self._weights * self._rates**2
        scores = np.concatenate([weights * self._rates * errors @ each for each in terms]) ** 2
        totals = np.concatenate([np.einsum("i,ij,ij->j", masses, each, each) for each in terms])
        white = self.root.T @ np.hstack([self._weighted.T @ each for each in terms])
        squares = totals - np.sum(white**2, axis=0)
        noise = weights @ errors**2 / max(weights.sum() - len(self.root), 1)
        level = _SIGNIFICANCE * np.log(max(weights.sum(), 2) * len(scores))
        # The plain test is the cheaper, and a term must pass both.
        found = np.flatnonzero((squares > 1e-6 * totals) & (scores > level * noise * squares))
        if not len(found):
            return found
        left = chosen_columns(found, *terms) - self._columns @ (self.root @ white[:, found])
        left *= np.sqrt(masses)[:, None]
        return np.asarray(found[scores[found] > level * (errors**2 @ left**2)])


def forward(terms: Sequence[Array | Mask], values: Array, weights: Array) -> tuple[Indices, Array]:
    """The significant terms, the best first and then each given those before.

    Also their slopes.
    """
    roots = np.sqrt(weights[seen := weights > 0])
    candidates, total = np.hstack([each[seen] for each in terms], dtype=np.float64), weights.sum()
    means = weights[seen] @ candidates / total
    candidates -= means
    candidates *= roots[:, None]
    squares = np.einsum("ij,ij->j", candidates, candidates)
    whole = squares + total * means**2
    errors = targets = roots * (values[seen] - weights[seen] @ values[seen] / total)
    level = _SIGNIFICANCE * np.log(max(total, 2) * len(means))
    chosen, basis = list[int](), np.zeros((len(roots), 0))
    while len(chosen) < _MOST_TERMS:
        gains = (errors @ candidates) ** 2 / np.where(squares > 1e-6 * whole, squares, np.inf)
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
    return places, np.linalg.lstsq(candidates[:, places], targets, rcond=1e-8)[0]


def chosen_columns(places: Indices, *terms: Array) -> Array:
    """Some columns of these matrices side by side."""
    firsts = np.cumsum([0, *(each.shape[1] for each in terms)])
    return np.hstack(
        [
            each[:, places[(first <= places) & (places < end)] - first]
            for each, first, end in zip(terms, firsts, firsts[1:], strict=False)
        ]
    )
