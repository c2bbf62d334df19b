"""Many confusion models of two classes at once, by Newton's method on a stack of starts.

A model is a row of four: the slope and the intercept of the true log odds in a score, and the rates
at which class 0 and class 1 are miswritten. numpy's calls are the cost, so all step together.
"""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Mask
from rsco_plugins.screening._labels.confusion import (
    PENALIZED,
    STIFFNESS,
)

# Each kind of model, as the projection on the moves that its rates may make.
EXACT, UNIFORM, FREE, OF_FIRST, OF_SECOND = range(5)
_MOVES = np.tile(np.eye(4), (5, 1, 1))
_MOVES[:, 2:, 2:] = [
    np.zeros((2, 2)),
    np.full((2, 2), 0.5),
    np.eye(2),
    np.diag([1, 0]),
    np.diag([0, 1]),
]
_STEPS = 40
# In nats. A model of one direction is given up if a few such steps would leave it so far behind.
_SETTLED, _HOPE, _BEHIND = 0.3, 3, 6.0
_AT = 1e-6  # So near a bound is at it.
_LOWER = np.array([0, -np.inf, 0, 0])
_STRIDE, _PAST = 0.3, 1.0001
_EYE = np.eye(4)


@attrs.frozen(eq=False)
class Stack:
    """`likelihoods` are per row, less the `penalties` on wrong labels and any on too many."""

    models: Array
    likelihoods: Array
    penalties: Array


class Likelihood:
    """`scores` has a row for each model, or one for all. The `weights` add up to 1."""

    def __init__(self, scores: Array, labels: Array, weights: Array, most: float) -> None:
        signs = 2 * labels - 1
        self._signed = np.empty((len(scores), 2, len(labels)))
        self._signed[:, 0], self._signed[:, 1] = scores * signs, signs
        self._written, self._weights, self._most = np.array([labels, 1 - labels]), weights, most
        # Against each row's chance of its own label, these give the share of class 1.
        self._of_zeros, self._pulls = weights @ (1 - labels), weights * signs

    def modes(
        self, starts: Array, kinds: list[int], costs: Array, upper: Array, rows: float
    ) -> Stack:
        """Each model pays its cost for a wrong label. All four parameters stay under `upper`."""
        moves = _MOVES[kinds]
        state = self._assessed((starts[:, None] @ moves)[:, 0].clip(_LOWER, upper), costs)
        reach, must_settle = np.ones(len(kinds)), np.array(kinds) < OF_FIRST
        for left in range(_STEPS, -1, -1):
            models, likelihoods, shares, gradient, curvature = state
            step, gains = _newton_steps(
                moves, models < upper - _AT, models > _LOWER + _AT, gradient, curvature
            )
            # A step ends at the first bound that it meets, and changes no score by too much.
            room = np.where(step < 0, models - _LOWER, upper - models)
            room[:, :2] = np.minimum(room[:, :2], _STRIDE + models[:, :1] / 2)
            lengths = np.maximum.reduce(np.abs(step) / np.where(room > _AT, room, np.inf), axis=1)
            sizes = np.minimum(reach, _PAST / (lengths + 1e-9))
            tried = np.minimum(np.maximum(models + step * sizes[:, None], _LOWER), upper)
            is_settled = reach * gains * rows < _SETTLED
            is_hopeless = likelihoods + _HOPE * gains < likelihoods.max() - _BEHIND / rows
            if not left or (is_settled | (is_hopeless & ~must_settle)).all():
                break
            found = self._assessed(tried, costs)
            if (is_better := found[1] > likelihoods).all():
                state = found
            else:
                for kept, new in zip(state, found, strict=True):
                    kept[is_better] = new[is_better]
            reach = np.where(is_better, np.minimum(2 * reach, 1), sizes / 3)
        # So short a step gains what it promises.
        is_last = is_settled & (sizes == 1)
        models, penalties = (
            np.where(is_last[:, None], tried, models),
            costs * PENALIZED * np.tanh(shares / PENALIZED),
        )
        return Stack(models, likelihoods + is_last * gains / 2, penalties)

    def _assessed(self, models: Array, costs: Array) -> list[Array]:
        """Also their likelihoods, shares of wrong labels, gradients and curvatures."""
        signed, weights, rates = self._signed, self._weights, models[:, 2:]
        own = 1 / (1 + np.exp(np.minimum(-models[:, None, :2] @ signed, 200)))[:, 0]
        kept, spread = 1 - rates[:, :1] - rates[:, 1:], own * (1 - own)
        chances = rates @ self._written + kept * own + 1e-12
        slopes = np.empty((len(models), 4, len(weights)))
        np.multiply((spread / chances)[:, None], signed, out=slopes[:, :2])
        crossed = slopes[:, :2] @ weights
        slopes[:, :2] *= kept[:, None]
        np.divide(self._written - own[:, None], chances[:, None], out=slopes[:, 2:])
        weighted = slopes * weights
        curvature = weighted @ slopes.swapaxes(1, 2)
        curvature[:, :2, :2] -= weighted[:, :2] * (1 - 2 * own)[:, None] @ signed.swapaxes(1, 2)
        curvature[:, :2, 2:] += crossed[:, :, None]
        curvature[:, 2:, :2] += crossed[:, None]

        of_shares = np.empty((len(models), 4))
        of_shares[:, 3] = self._of_zeros + own @ self._pulls
        of_shares[:, 2] = 1 - of_shares[:, 3]
        of_shares[:, :2] = (rates[:, 1:] - rates[:, :1]) * (
            signed @ (spread * self._pulls)[..., None]
        )[..., 0]
        shares = np.add.reduce(of_shares[:, 2:] * rates, axis=1)
        excess, levelled = np.maximum(shares - self._most, 0), np.tanh(shares / PENALIZED)
        likelihoods = (
            np.log(chances) @ weights - costs * PENALIZED * levelled - STIFFNESS * excess**2
        )
        pressure = costs * (1 - levelled**2) + 2 * STIFFNESS * excess
        gradient = slopes @ weights - pressure[:, None] * of_shares
        if excess.any():
            pushes = of_shares * np.sign(excess)[:, None]
            curvature += 2 * STIFFNESS * pushes[:, None] * pushes[..., None]
        return [models, likelihoods, shares, gradient, curvature]


def _newton_steps(
    moves: Array, may_rise: Mask, may_fall: Mask, gradient: Array, curvature: Array
) -> tuple[Array, Array]:
    """And twice what each promises. A parameter that presses against its bound stays."""
    gradients = gradient[:, None] @ moves
    allowed = moves * np.where(gradients > 0, may_rise[:, None], may_fall[:, None])
    sizes, axes = np.linalg.eigh(allowed @ (curvature - _EYE) @ allowed + _EYE)
    along = gradients @ (axes := allowed @ axes)
    # Where the likelihood is not concave, the size of its curvature still sets the step.
    scaled = along / (np.abs(sizes[:, None]) + 1e-9)
    return (scaled @ axes.swapaxes(1, 2))[:, 0], np.add.reduce(scaled * along, axis=2)[:, 0]
