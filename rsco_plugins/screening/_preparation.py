"""The losses of a sample's rows, and what challengers see, for each kind of problem."""

import functools
from typing import cast

import numpy as np

from rsco_core import Array, Candidate, Problem, TabularProblem, ValuedProblem
from rsco_plugins.screening._coordinates import UnitRows, is_tall, linear_views, whitened
from rsco_plugins.screening._labels.blocks import label_slopes
from rsco_plugins.screening._profiles import CellProfile, GradientProfile, TargetProfile
from rsco_plugins.screening._residuals import least_losses
from rsco_plugins.screening._sample import PreparedSample, Setup
from rsco_plugins.screening._tables import (
    HUGE,
    as_table,
    custom_gradients,
    has_labels,
    is_table,
    precisions,
    without_precision,
)

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


def prepared(problem: Problem, setup: Setup) -> PreparedSample:
    if not is_table(problem):
        return _CustomSample(problem, problem, setup)
    return (_LabelSample if has_labels(problem) else _RegressionSample)(as_table(problem), setup)


class _TableSample(PreparedSample):
    fitted: TabularProblem

    @property
    def is_tall(self) -> bool:
        return self.shared(CellProfile).is_tall

    @property
    def repeats(self) -> float:
        return self.shared(CellProfile).repeats

    def _views_of(self, fit: Candidate, slopes: Array) -> tuple[Array, Array]:
        cells = self.shared(CellProfile).standard
        return linear_views(cells, self.is_tall, slopes, fit.trust * self.counts)


class _RegressionSample(_TableSample):
    def __init__(self, table: TabularProblem, setup: Setup) -> None:
        super().__init__(table, table, setup)
        self._least = least_losses(table.loss, table.targets) * precisions(table)

    @property
    def tolerance(self) -> float:
        return self.shared(TargetProfile).tolerance

    def assess(self, trust: Array, w: Array) -> Candidate:
        losses = self.fitted.row_losses((z := self.fitted.predictions(w)).clip(-HUGE, HUGE))
        misfits = np.where(np.abs(losses) < HUGE, losses - self._least, HUGE).clip(0, HUGE)
        # The rows of an exact fit tie, however they round.
        return Candidate(trust, w, z, misfits, misfits * (misfits > self.tolerance))

    def _views(self, fit: Candidate) -> tuple[Array, Array]:
        slopes = self.fitted.loss.slopes(fit.predictions, self.fitted.targets)
        return self._views_of(fit, np.nan_to_num(slopes).clip(-HUGE, HUGE))


class _LabelSample(_TableSample):
    """Its fits ignore precisions, so that the weight of a class has no say in what is believed."""

    def __init__(self, table: TabularProblem, setup: Setup) -> None:
        super().__init__(table, plain := without_precision(table), setup)
        self._precisions = None if plain is table else precisions(table)

    def assess(self, trust: Array, w: Array) -> Candidate:
        losses = self.fitted.row_losses((z := self.fitted.predictions(w)).clip(-HUGE, HUGE))
        losses = misfits = np.where(np.abs(losses) < HUGE, losses, HUGE)
        if self._precisions is not None:
            losses = (misfits * self._precisions).clip(max=HUGE)
        return Candidate(trust, w, z, losses, misfits)

    def _views(self, fit: Candidate) -> tuple[Array, Array]:
        features, gradients = self._views_of(fit, label_slopes(self.fitted, fit))
        return features[:, :-1], gradients


class _CustomSample(PreparedSample):
    """A row's misfit is the square of its gradient."""

    @property
    def is_tall(self) -> bool:
        return is_tall(self.problem.dim, self.total)

    @property
    def repeats(self) -> float:
        return 1.0

    def assess(self, trust: Array, w: Array) -> Candidate:
        problem, (first, curvature) = self.problem, self._first_fit
        misfits = np.mean(self._unit_gradients(w) ** 2, axis=1) / (2 * curvature)
        if "losses" in problem.offers:
            losses = cast(ValuedProblem, problem).losses(w)
        else:  # Only differences of losses matter, and they are integrals of gradients.
            half = (w - first) / 2
            slopes = [custom_gradients(problem, w + (node - 1) * half) @ half for node in _NODES]
            losses = np.nan_to_num(_NODE_WEIGHTS @ slopes)
        z = np.zeros(len(trust))
        return Candidate(trust, w, z, losses.clip(-HUGE, HUGE), misfits.clip(0, HUGE))

    def _views(self, fit: Candidate) -> tuple[Array, Array]:
        weights, features = fit.trust * self.counts, self.shared(GradientProfile).features
        gradients = np.where(weights[:, None] > 0, self._unit_gradients(fit.w), 0)
        unit = np.sqrt(self.mean(np.mean(gradients**2, axis=1), fit.trust)) or 1.0
        if self.problem.dim > self.total / 2:
            features = UnitRows.of(features, weights).sketch(weights)
        return whitened(features, weights), gradients / unit

    def _unit_gradients(self, w: Array) -> Array:
        return custom_gradients(self.problem, w, self.shared(GradientProfile).units)

    @functools.cached_property
    def _first_fit(self) -> tuple[Array, float]:
        """And the curvature on the way there, which turns squared gradients into losses."""
        profile = self.shared(GradientProfile)
        w = self._minimizer(profile.inner, self.origin)
        move, gradients = (w - self.origin) * profile.units, self._unit_gradients(w)
        changes = gradients - self._unit_gradients(self.origin)
        chord = float(np.linalg.norm(move)) or 1.0
        curvature = self.mean(changes @ move, profile.inner) / chord**2
        noise = np.sqrt(self.mean(np.mean(gradients**2, axis=1), profile.inner))
        return w, curvature if curvature > 0 else noise / chord or 1.0
