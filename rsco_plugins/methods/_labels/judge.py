"""Scores each row's classes by a logistic fit that has not seen the row.

The judge has a small ridge of its own, so it suits any loss, penalty and unit of a column.
"""

from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.losses import Softmax
from rsco_plugins.methods._labels.reader import Page, by_class
from rsco_plugins.methods._labels.table import LabelTable
from rsco_plugins.projectors import Unconstrained

# The precision of the prior on each coefficient. In a tall table it grows with the parameters a
# row, or the judge would learn wrong labels by heart.
_RIDGE, _CROWDED, _WIDE_RIDGE = 0.2, 2.0, 0.3
# A judge may bend if the table has so many rows a parameter, and multiply so many columns.
_ROWS_TO_BEND, _MULTIPLIED = 20, 8
# Below this curvature a class is out of the question for a row.
_SURE = 0.02


@attrs.frozen(eq=False)
class Judge:
    """A tall table's judge knows the `covariance` of its coefficients."""

    terms: Callable[[Page], Block]
    w: Array
    covariance: Array | None

    def __call__(self, page: Page) -> Array:
        terms = self.terms(page)
        z = by_class(terms @ self.w[:, :-1].T + self.w[:, -1])
        if self.covariance is None:
            return z
        return _moderated(z, _variances(_design(terms), self.covariance))


class Hearing:
    """Fits judges with these terms to the labels of a table, or to `marks` in their place."""

    def __init__(
        self, table: LabelTable, terms: Callable[[Page], Block], marks: Mask | None = None
    ) -> None:
        self._table, self._terms, self._cells = table, terms, terms(table.page)
        rows = float(table.evidence.sum())
        ridge = _RIDGE + _CROWDED * table.problem.dim / rows
        self._alpha = (ridge if table.reader.is_tall else _WIDE_RIDGE) / rows
        self._problem = LinearProblem(
            *(self._cells, table.labels if marks is None else 1 * marks, Softmax()),
            fit_intercept=True,
            alpha=self._alpha,
            sample_weight=table.counts,
            classes=table.classes if marks is None else 2,
        )
        self._w: Array = np.zeros(self._problem.dim)
        self._heard: dict[bytes, tuple[Array, Judge]] = {}

    def __call__(self, trust: Array) -> tuple[Array, Judge]:
        """The scores of the table's rows, each by a Newton step that takes it out of the fit."""
        if (key := trust.tobytes()) not in self._heard:
            self._heard[key] = self._judged(trust)
        return self._heard[key]

    def _judged(self, trust: Array) -> tuple[Array, Judge]:
        table, problem, cells, loss = self._table, self._problem, self._cells, Softmax()
        self._w = problem.fit(trust, Unconstrained(), self._w, rough=True).w
        z, y = problem.predictions(self._w), problem.targets
        slopes, curvatures, z = (
            part.reshape(len(z), -1) for part in (loss.slopes(z, y), loss.curvatures(z, y), z)
        )
        weights = (trust * table.evidence)[:, None] * curvatures
        ridge, w = self._alpha * float(trust @ table.evidence), self._w.reshape(z.shape[1], -1)
        own = (trust * table.own)[:, None]

        def left_out(variances: Array) -> tuple[Array, Array]:
            grown = variances / (1 - own * curvatures * variances).clip(0.05)
            return by_class(z + own * slopes * grown), np.mean(grown - variances, axis=1)

        if not table.reader.is_tall:  # The diagonal of the Hessian must do.
            squares = cells * cells
            variances = np.asarray(squares @ (1 / (np.asarray(squares.T @ weights) + ridge)))
            return left_out(variances)[0], Judge(self._terms, w, None)
        design = _design(cells)
        is_unsure = (curvatures > _SURE) | (y.reshape(z.shape) > 0) | (len(w) == 1)
        hessians, inverses, variances = _by_class(design, weights, is_unsure, ridge)
        scores, growth = left_out(variances)
        # The law fits the scale of the scores. Doubt about it would level them off, as noise does.
        lengths = np.einsum("ki,kij,kj->k", w, hessians, w) + 1e-9
        covariance = inverses.mean(axis=0) - w.T / lengths @ w / len(w)
        scores = _moderated(scores, _variances(design, covariance) + growth)
        return scores, Judge(self._terms, w, covariance)


def _by_class(
    design: Array, weights: Array, is_unsure: Mask, ridge: float
) -> tuple[Array, Array, Array]:
    """Each class's Hessian, its inverse, and the variances of the scores that are unsure.

    Of many classes, most are out of the question for a row. Those pairs share one Gram matrix.
    """
    hessians = np.tile(ridge * np.eye(design.shape[1]), (weights.shape[1], 1, 1))
    if (faint := weights * ~is_unsure).any():
        scaled = np.sqrt(faint.sum(axis=1))[:, None] * design
        hessians += (faint.sum(axis=0) / faint.sum())[:, None, None] * (scaled.T @ scaled)
    inverses, variances = np.empty_like(hessians), np.zeros(weights.shape)
    for label, rows in enumerate(map(np.flatnonzero, is_unsure.T)):
        scaled = np.sqrt(weights[rows, label])[:, None] * (part := design.take(rows, axis=0))
        hessians[label] += scaled.T @ scaled
        inverses[label] = np.linalg.inv(hessians[label])
        variances[rows, label] = _variances(part, inverses[label])
    return hessians, inverses, variances


def _design(terms: Block) -> Array:
    return np.column_stack([dense(terms), np.ones(terms.shape[0])])


def _variances(design: Array, covariance: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", design @ covariance, design).clip(0))


def _moderated(scores: Array, variances: Array) -> Array:
    """MacKay's approximation to the mean probability, when the scores are unsure."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.sqrt(1 + np.pi / 8 * variances)[:, None])


def straight_terms(table: LabelTable) -> Callable[[Page], Block]:
    return _columns if table.reader.is_tall else _directions


def _columns(page: Page) -> Array:
    return np.column_stack([dense(page.cells), page.offsets]) * ~page.is_absurd[:, None]


def _directions(page: Page) -> Block:
    """Damped and of length 1, so that a long text counts as much as a short one."""
    cells = page.cells.copy()
    values = cells if isinstance(cells, np.ndarray) else cells.data
    values[:] = np.sign(values) * np.log1p(np.abs(values))
    lengths = np.sqrt(np.asarray((cells * cells) @ np.ones(cells.shape[1])) + 1e-9)
    values /= (
        lengths[:, None] if isinstance(cells, np.ndarray) else lengths.repeat(np.diff(cells.indptr))
    )
    return cells


@attrs.frozen(eq=False)
class BentTerms:
    """The columns, two bends in each `measured` one, and the products of those `multiplied`.

    A model that is merely wrong has surprising labels too, and these terms explain them.
    """

    measured: Indices
    multiplied: Indices
    center: Array

    @staticmethod
    def of(table: LabelTable) -> "BentTerms | None":
        """None if the rows are too few."""
        if not table.reader.is_tall or table.evidence.sum() < _ROWS_TO_BEND * table.problem.dim:
            return None
        bounded, weights = _bounded(dense(table.page.cells)), table.probable * table.counts
        bounded -= (center := weights @ bounded / weights.sum())
        by_label = bounded.T * weights @ np.eye(table.classes)[table.labels]
        strengths = np.sum(by_label**2, axis=1) / (weights @ bounded**2 + 1e-9)
        measured = np.flatnonzero(table.reader.ranges.strays == 0)
        return BentTerms(measured, np.argsort(-strengths)[:_MULTIPLIED], center)

    def __call__(self, page: Page) -> Array:
        bounded = _bounded(dense(page.cells))
        factors = (bounded - self.center)[:, self.multiplied]
        one, other = np.triu_indices(len(self.multiplied), 1)
        bends = bounded[:, self.measured]
        return np.hstack(
            [_columns(page), bends, 1 - bends**2 / 4, factors[:, one] * factors[:, other]]
        )


def _bounded(cells: Array) -> Array:
    return np.asarray(cells / np.hypot(1, cells / 2))
