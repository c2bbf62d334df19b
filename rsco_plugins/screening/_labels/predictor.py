"""Scores each row's classes by a logistic fit that has not seen the row.

The predictor has a small ridge of its own, so it suits any loss, penalty and unit of a column.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np
import scipy

from rsco_core import Array, Sample
from rsco_plugins._data.rows import Block, dense
from rsco_plugins._problems.linear import LinearProblem, rough_fits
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
# Of a row's variance, once the row is taken out.
_LEAST_REST = 0.05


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
        self._is_tall, self._terms = sample.is_tall, terms
        self._cells = sample.shared(_columns_of, terms, block)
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
        if self._problem.dim == self._cells.shape[1] + 1:
            share = (self._evidence @ (self._problem.targets > 0) + 1) / (rows + 2)
            self._w[-1] = np.log(share / (1 - share))
        self._remembered: dict[bytes, tuple[Array, ClassPredictor]] = {}

    def __call__(self, trust: Array) -> tuple[Array, ClassPredictor]:
        """The scores of the sample's rows, each by a Newton step that takes it out of the fit."""
        return self.of_each([trust])[0]

    def of_each(self, trusts: Sequence[Array]) -> list[tuple[Array, ClassPredictor]]:
        keys = [trust.tobytes() for trust in trusts]
        given = dict(zip(keys, trusts, strict=True))
        if new := {key: trust for key, trust in given.items() if key not in self._remembered}:
            found = rough_fits(
                self._problem, [*new.values()], Unconstrained(), [self._w] * len(new)
            )
            for (key, trust), w in zip(new.items(), found, strict=True):
                self._w = w
                self._remembered[key] = self._left_out(trust)
        return [self._remembered[key] for key in keys]

    @functools.cached_property
    def _design(self) -> Array:
        return _design(self._cells)

    def _left_out(self, trust: Array) -> tuple[Array, ClassPredictor]:
        problem, cells, loss = self._problem, self._cells, Softmax()
        if self._is_tall and len(self._w) == cells.shape[1] + 1:
            return self._of_two_classes(trust)
        z, y = problem.predictions(self._w), problem.targets
        slopes, curvatures, z = (
            part.reshape(len(z), -1) for part in (loss.slopes(z, y), loss.curvatures(z, y), z)
        )
        weights = (trust * self._evidence)[:, None] * curvatures
        ridge, w = self._alpha * float(trust @ self._evidence), self._w.reshape(z.shape[1], -1)
        own = (trust * self._own)[:, None]

        def left_out(variances: Array) -> tuple[Array, Array]:
            grown = variances / (1 - own * curvatures * variances).clip(_LEAST_REST)
            return by_class(z + own * slopes * grown), np.mean(grown - variances, axis=1)

        if not self._is_tall:  # The diagonal of the Hessian must do.
            squares = cells * cells
            variances = np.asarray(squares @ (1 / (np.asarray(squares.T @ weights) + ridge)))
            return left_out(variances)[0], ClassPredictor(self._terms, w, None)
        design = self._design
        is_unsure = (curvatures > _SURE) | (y.reshape(z.shape) > 0)
        hessians, inverses, variances = _by_class(design, weights, is_unsure, ridge)
        scores, growth = left_out(variances)
        # The scale of the scores is fitted later. Doubt about it would level them, as noise does.
        lengths = np.einsum("ki,kij,kj->k", w, hessians, w) + 1e-9
        covariance = inverses.mean(axis=0) - w.T / lengths @ w / len(w)
        scores = _moderated(scores, _variances(design, covariance) + growth)
        return scores, ClassPredictor(self._terms, w, covariance)

    def _of_two_classes(self, trust: Array) -> tuple[Array, ClassPredictor]:
        """The same for one score a row, in a fraction of the calls."""
        design, w, own = self._design, self._w, trust * self._own
        chances = scipy.special.expit(z := design @ w)
        curvatures, weights = chances * (1 - chances), trust * self._evidence
        hessian = design.T * (weights * curvatures) @ design
        hessian.flat[:: len(w) + 1] += self._alpha * weights.sum()
        variances = _variances(design, inverse := np.asarray(np.linalg.inv(hessian)))
        grown = variances / np.maximum(1 - own * curvatures * variances, _LEAST_REST)
        length = w @ hessian @ w + 1e-9
        doubts = np.maximum(variances - z * z / length, 0) + grown - variances
        z = z + own * (chances - (self._problem.targets > 0)) * grown
        predictor = ClassPredictor(self._terms, w[None], inverse - np.outer(w, w / length))
        return by_class(z / np.sqrt(1 + np.pi / 8 * doubts)), predictor


def _columns_of(sample: Sample, terms: Callable[[LabelBlock], Block], block: LabelBlock) -> Block:
    return terms(block)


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
