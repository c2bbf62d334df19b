"""The fit of a linear model: where it starts, which way it goes, and how it ends."""

import math

import attrs
import numpy as np

from rsco_core import (
    Array,
    CoupledLoss,
    LinkedLoss,
    Loss,
    QuadraticLoss,
    SmoothLoss,
)
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.active_set import l1_slope
from rsco_plugins._learners.linear.curvature import Curvature
from rsco_plugins._learners.linear.gram import GramMemory
from rsco_plugins._learners.linear.kinks import Rounded, through_roundings
from rsco_plugins._learners.linear.newton import Effort, Newton
from rsco_plugins._learners.linear.region import Region
from rsco_plugins._learners.linear.risk import Risk
from rsco_plugins._learners.linear.trusted import Trusted

_EXACT = Effort(last_gain=1e-9, left=1e-14, most_steps=200)
_ROUGH = Effort(last_gain=1e-2, left=1e-4, most_steps=30)
# For one rounding of a kink.
_EXACT_STAGE = Effort(last_gain=0.02, left=1e-3, most_steps=200, damping=1e-3, last_damping=1e-8)
_ROUGH_STAGE = Effort(last_gain=0.1, left=1e-2, most_steps=50)
# An exact fit takes several steps, which repay a Hessian of this many products.
_ADVANCE = 12
# How much of the risk the rounding of a kink may change.
_EXACT_GAP, _WIDE_GAP, _ROUGH_GAP = 1e-7, 5e-4, 0.25
# Classes that can be separated, and counts that are all zero, have no minimizer.
_SEPARATED, _NO_EVENTS = 1e-4, 1e-12


@attrs.frozen(eq=False)
class Found:
    w: Array
    converged: bool
    gradient_norm: float


@attrs.frozen(eq=False)
class Learner:
    """`ridge` and `l1` weigh the penalties on each coordinate. A rough fit has a `memory`."""

    rows: Trusted
    loss: Loss
    ridge: Array
    l1: Array
    rough: bool
    shift: Array
    memory: GramMemory | None

    def fit(self, project: Map, start: Array) -> Found:
        """Raises OverflowError where the trusted rows are too large."""
        outputs = len(start) // (len(self.shift) + self.rows.intercept)
        apart = outputs > 1 and not isinstance(self.loss, CoupledLoss)
        if not apart and not self.shift.any():
            return self._solve(project, start, None)

        # Most domains do not bind, and then outputs can be fitted apart and columns centred.
        parts = enumerate(np.split(start, outputs)) if apart else [(None, start)]
        each = [self._solve(lambda w: w, w, output) for output, w in parts]
        w = np.concatenate([found.w for found in each])
        if np.array_equal(project(w), w):
            norm = math.hypot(*(found.gradient_norm for found in each))
            return Found(w, all(found.converged for found in each), norm)
        w = project(w)
        lift = self._intercepts(len(w), 1e9 + float(np.abs(w).max()))
        if all(np.allclose(project(v), v, rtol=1e-12) for v in (w + lift, w - lift)):
            return self._solve(project, w, None)
        return attrs.evolve(self, shift=0 * self.shift, memory=None)._solve(project, w, None)

    def _solve(self, project: Map, start: Array, output: int | None) -> Found:
        """In centred columns. That changes the intercepts, which the domain must leave free."""
        risk = self.rows.risk(self.shift, self.memory, output)
        ridge, l1, loss = self.ridge[: len(start)], self.l1[: len(start)], self.loss
        curvature = Curvature(risk, ridge, 0 if self.rough else _ADVANCE)
        newton = Newton(ridge, Region(l1, project), curvature)
        penalized = bool(ridge.any() or l1.any())
        starts = [project(w) for w in self._cold_starts(len(start))]
        # Without a matrix or a penalty, nothing would clear what the trusted rows leave open.
        if start.any() and np.isfinite(start).all() and (penalized or curvature.has_gram):
            starts.append(self._moved(project(start), self.shift))
        smooth = loss if isinstance(loss, SmoothLoss) else None
        point = risk.best_of(
            smooth or Rounded(loss, 0), starts, [newton.penalty(w) for w in starts]
        )

        found, flat = None, self._flat(penalized)
        if smooth:
            effort = attrs.evolve(_ROUGH if self.rough else _EXACT, flat=flat)
            found = newton.minimize(
                point, effort, isinstance(loss, QuadraticLoss) and loss.quadratic
            )
            point = found.point
        # A loss may have curvatures and kinks too, or no curvature near the start.
        if found is None or not (found.converged or (self.rough and point.mean_curvature.any())):
            scale = 1.0 if self.rows.classes else None
            effort = attrs.evolve(_ROUGH_STAGE if self.rough else _EXACT_STAGE, flat=flat)
            found = through_roundings(newton, risk, loss, point, effort, self._gap(risk), scale)

        w = self._least(found.w, newton, risk)
        pulls = found.gradient + l1_slope(l1, w, found.gradient)
        separated = self.rough and 0 < point.steepness <= flat
        answer = project(self._moved(w, -self.shift))
        return Found(answer, found.converged and not separated, float(np.linalg.norm(pulls)))

    def _cold_starts(self, size: int) -> list[Array]:
        """Zero, and the intercept that predicts the mean."""
        level = self.rows.mean_target
        if self.rows.classes or not self.rows.intercept:
            return [np.zeros(size)]
        if isinstance(self.loss, LinkedLoss):
            level = float(self.loss.link(np.array([level or _NO_EVENTS]))[0])
        level -= self.rows.mean_offset
        return [np.zeros(size), self._intercepts(size, level if math.isfinite(level) else 0)]

    def _flat(self, penalized: bool) -> float:
        if self.rows.classes:
            return -1.0 if penalized else _SEPARATED
        no_events = self.rows.mean_target == 0 and isinstance(self.loss, LinkedLoss)
        return 2 * _NO_EVENTS if no_events else -1.0

    def _gap(self, risk: Risk) -> float:
        """Conjugate gradients crawl on a sharp kink."""
        wide = risk.price(risk.width * risk.outputs, risk.outputs) > 200
        return _ROUGH_GAP if self.rough else _WIDE_GAP if wide else _EXACT_GAP

    def _least(self, w: Array, newton: Newton, risk: Risk) -> Array:
        """Of the models with the same loss on the trusted rows, the smallest that is allowed."""
        lasso = newton.region.l1.any()
        if not lasso:
            least = newton.curvature.least_norm(w)
            w = next(filter(newton.region.holds, [least, np.where(least == 0, 0, w)]), w)
        if risk.outputs > 1 and isinstance(self.loss, CoupledLoss):
            z, y = np.zeros((1, risk.outputs)), 2 * np.eye(1, risk.outputs) - 1
            if np.allclose(self.loss.values(z + 1, y), self.loss.values(z, y)):
                # Adding one vector to every class changes no loss.
                common = np.tile(w.reshape(risk.outputs, -1).mean(axis=0), risk.outputs)
                of_intercepts = common * self._intercepts(len(w), 1)
                balanced = [w - of_intercepts] if lasso else [w - common, w - of_intercepts]
                return next(filter(newton.region.holds, balanced), w)
        return w

    def _intercepts(self, size: int, value: float) -> Array:
        w = np.zeros((size // (len(self.shift) + self.rows.intercept), len(self.shift) + 1))
        w[:, -1] = value
        return (w if self.rows.intercept else w[:, :-1]).ravel()

    @staticmethod
    def _moved(w: Array, shift: Array) -> Array:
        """The same model, for columns from which `shift` was subtracted."""
        if not shift.any():
            return w
        outputs = w.reshape(-1, len(shift) + 1).copy()
        outputs[:, -1] += outputs[:, :-1] @ shift
        return outputs.ravel()
