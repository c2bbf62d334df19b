"""Newton's method for a linear model with a smooth loss."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.design import Design
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.constrained import constrained_step
from rsco_plugins._learners.hessian import Hessian
from rsco_plugins._learners.losses import SmoothLoss

_MOST_HALVINGS = 60
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-28
# When no step helps any more, a decrement this small is rounding and not failure.
_STALL_TOLERANCE = 1e-6


@attrs.frozen(eq=False)
class Solution:
    """`predictions` is zero in rows without weight. `hessian` is from the last step taken."""

    w: Array
    predictions: Array
    converged: bool
    hessian: Hessian


@attrs.frozen(eq=False)
class Risk:
    """Σ weightsᵢ loss(Aᵢw, targetsᵢ) + Σ ridgeⱼ wⱼ²/2, for w of shape (width, outputs)."""

    design: Design
    targets: Array
    loss: SmoothLoss
    weights: Array
    ridge: Array

    def minimize(
        self, start: Array, tolerance: float, most_steps: int = 200, project: Map | None = None
    ) -> Solution:
        """Stops when a step would gain less than `tolerance` of the risk. `start` is feasible."""
        absent = np.flatnonzero(self.weights == 0)
        targets = self.targets.copy()
        targets[absent] = targets[np.argmax(self.weights)]  # Theirs may overflow.

        def predict(w: Array) -> Array:
            predictions = self.design.times(w)
            predictions[absent] = 0
            return predictions

        def value(w: Array, z: Array) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                penalty = np.sum(self.ridge @ w**2) / 2
                return float(self.weights @ self.loss.values(z, targets) + penalty)

        negligible = 0 if self.ridge.any() else self.loss.negligible * self.weights.sum()
        w, z = start, predict(start)
        risk, hessian = value(w, z), None
        # From a start that is worse than zero, the curvature may have vanished.
        if not project and start.any() and not risk <= (at_zero := value(0 * w, np.zeros_like(z))):
            w, z, risk = 0 * w, np.zeros_like(z), at_zero
        for _ in range(most_steps):
            gradient = self.design.transposed_times(
                self.weights[:, None] * self.loss.slopes(z, targets)
            )
            gradient += self.ridge[:, None] * w
            curvatures = self.loss.curvatures(z, targets)
            with np.errstate(over="ignore", invalid="ignore"):
                rounding = _ROUNDING * np.sum(self.weights @ (curvatures[0] * z**2))
            enough = tolerance * risk + rounding
            # The last Hessian can certify the end, which spares a pass over the data.
            last = hessian if hessian and hessian.is_explicit and not project else None
            if last and np.vdot(gradient, last.solve(gradient)) <= enough:
                return Solution(w, z, True, last)

            hessian = Hessian(self.design, self.weights, curvatures, self.ridge)
            if project:
                step, solved = constrained_step(hessian, gradient, w, project)
            else:
                step, solved = -hessian.solve(gradient), True
            decrement = -float(np.vdot(gradient, step))
            if decrement <= enough or risk <= negligible:
                return Solution(w, z, solved and bool(np.isfinite(risk)), hessian)

            change = predict(step)
            for size in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = value(w + size * step, z + size * change)
                if trial < risk - _SUFFICIENT_DECREASE * size * decrement:
                    break
            else:
                stalled_at_optimum = (
                    decrement <= _STALL_TOLERANCE * risk + rounding / _STALL_TOLERANCE
                )
                return Solution(w, z, solved and bool(stalled_at_optimum), hessian)
            w, z, risk = w + size * step, z + size * change, trial
        assert hessian is not None
        return Solution(w, z, False, hessian)
