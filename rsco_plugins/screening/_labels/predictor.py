"""Scores each row's classes by a logistic fit that has not seen the row.

The predictor has a small ridge of its own, so it suits any loss, penalty and unit of a column.
"""

from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array, Sample
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Mask
from rsco_plugins.losses import Softmax
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.screening._labels.blocks import LabelBlock, by_class
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._tables import class_count

# The precision of the prior on each coefficient. In a tall table it grows with the parameters a
# row, or the predictor would learn wrong labels by heart.
_RIDGE, _CROWDED, _WIDE_RIDGE = 0.2, 2.0, 0.3
# Below this curvature a class is out of the question for a row.
_SURE = 0.02


@attrs.frozen(eq=False)
class ClassPredictor:
    """A tall table's predictor knows the `covariance` of its coefficients."""

    terms: Callable[[LabelBlock], Block]
    w: Array
    covariance: Array | None

    def __call__(self, block: LabelBlock) -> Array:
        terms = self.terms(block)
        z = by_class(terms @ self.w[:, :-1].T + self.w[:, -1])
        if self.covariance is None:
            return z
        return _moderated(z, _variances(_design(terms), self.covariance))


class ClassFitter:
    """Fits predictors with these terms to the labels of a sample, or to `marks` in their place."""

    def __init__(
        self,
        sample: Sample,
        block: LabelBlock,
        terms: Callable[[LabelBlock], Block],
        marks: Mask | None = None,
    ) -> None:
        self._is_tall, self._terms, self._cells = sample.is_tall, terms, terms(block)
        self._evidence = sample.counts / sample.repeats
        # What a row and its copies count as evidence.
        self._own = (sample.shared(CellProfile).alike / sample.repeats).clip(max=1)
        rows = float(self._evidence.sum())
        ridge = _RIDGE + _CROWDED * sample.problem.dim / rows
        self._alpha = (ridge if sample.is_tall else _WIDE_RIDGE) / rows
        self._problem = LinearProblem(
            *(self._cells, block.labels if marks is None else 1 * marks, Softmax()),
            fit_intercept=True,
            alpha=self._alpha,
            sample_weight=sample.counts,
            classes=class_count(sample.problem) if marks is None else 2,
        )
        self._w: Array = np.zeros(self._problem.dim)
        self._remembered: dict[bytes, tuple[Array, ClassPredictor]] = {}

    def __call__(self, trust: Array) -> tuple[Array, ClassPredictor]:
        """The scores of the sample's rows, each by a Newton step that takes it out of the fit."""
        if (key := trust.tobytes()) not in self._remembered:
            self._remembered[key] = self._left_out(trust)
        return self._remembered[key]

    def _left_out(self, trust: Array) -> tuple[Array, ClassPredictor]:
        problem, cells, loss = self._problem, self._cells, Softmax()
        self._w = problem.fit(trust, Unconstrained(), self._w, rough=True).w
        z, y = problem.predictions(self._w), problem.targets
        slopes, curvatures, z = (
            part.reshape(len(z), -1) for part in (loss.slopes(z, y), loss.curvatures(z, y), z)
        )
        weights = (trust * self._evidence)[:, None] * curvatures
        ridge, w = self._alpha * float(trust @ self._evidence), self._w.reshape(z.shape[1], -1)
        own = (trust * self._own)[:, None]

        def left_out(variances: Array) -> tuple[Array, Array]:
            grown = variances / (1 - own * curvatures * variances).clip(0.05)
            return by_class(z + own * slopes * grown), np.mean(grown - variances, axis=1)

        if not self._is_tall:  # The diagonal of the Hessian must do.
            squares = cells * cells
            variances = np.asarray(squares @ (1 / (np.asarray(squares.T @ weights) + ridge)))
            return left_out(variances)[0], ClassPredictor(self._terms, w, None)
        design = _design(cells)
        is_unsure = (curvatures > _SURE) | (y.reshape(z.shape) > 0) | (len(w) == 1)
        hessians, inverses, variances = _by_class(design, weights, is_unsure, ridge)
        scores, growth = left_out(variances)
        # The scale of the scores is fitted later. Doubt about it would level them, as noise does.
        lengths = np.einsum("ki,kij,kj->k", w, hessians, w) + 1e-9
        covariance = inverses.mean(axis=0) - w.T / lengths @ w / len(w)
        scores = _moderated(scores, _variances(design, covariance) + growth)
        return scores, ClassPredictor(self._terms, w, covariance)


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
