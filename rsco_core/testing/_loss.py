"""The check for losses."""

import pickle
from collections.abc import Callable

import numpy as np

from rsco_core._loss import (
    BoundedLoss,
    ClassLoss,
    CoupledLoss,
    LinkedLoss,
    Loss,
    QuadraticLoss,
    RangedLoss,
    SmoothLoss,
)
from rsco_core._types import Array
from rsco_core.testing._harness import expect

_ROWS = 400
_STEP = 1e-5
_TOLERANCE = 1e-4


def check_loss(loss: Loss, /, targets: Array | None = None) -> None:
    """Checks slopes against finite differences, convexity, and all else that the loss declares.

    Give `targets` if the loss is not defined for all numbers, and does not declare its range.
    """
    name, rng = type(loss).__name__, np.random.default_rng(0)
    expect(not isinstance(loss, type), "Pass an instance of the loss, not its class.")
    expect(isinstance(loss, Loss), f"{name} lacks values(z, y) or slopes(z, y).")
    before = repr(loss)
    for y in _targets(loss, rng) if targets is None else [np.asarray(targets, dtype=np.float64)]:
        z = rng.standard_normal(y.shape) * rng.choice([0.3, 3.0], y.shape)
        _check_results(name, "values", loss.values, z, y, y.shape[:1])
        _check_results(name, "slopes", loss.slopes, z, y, y.shape)
        if y.ndim == 2 and not isinstance(loss, CoupledLoss):
            apart = loss.values(z.ravel(), y.ravel()).reshape(y.shape).sum(axis=1)
            failure = f"{name} is neither a sum over its outputs nor a CoupledLoss"
            _everywhere(np.isclose(apart, loss.values(z, y)), z, y, failure)
        _check_slopes(name, loss, z, y, rng)
        if isinstance(loss, SmoothLoss):
            _check_results(name, "curvatures", loss.curvatures, z, y, y.shape)
            _check_curvatures(name, loss, z, y, rng.standard_normal(y.shape))
        _check_declarations(name, loss, z, y)
    expect(repr(loss) == before, f"{name} changed during the check; it must hold no run state.")
    if "<locals>" not in type(loss).__qualname__:
        try:
            pickle.dumps(loss)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise AssertionError(f"{name} cannot be pickled with a model: {error}") from None


def _targets(loss: Loss, rng: np.random.Generator) -> list[Array]:
    if isinstance(loss, ClassLoss):
        own = rng.integers(4, size=_ROWS)[:, None] == np.arange(4)
        return [rng.choice([-1.0, 1.0], _ROWS), np.where(own, 1.0, -1.0)][: 1 + loss.multiclass]
    y = np.append(3 * rng.standard_normal(_ROWS), [rng.random(_ROWS), rng.integers(-1, 9, _ROWS)])
    y = y[loss.admits(y)] if isinstance(loss, RangedLoss) else y
    expect(len(y), f"{type(loss).__name__} admits none of the usual targets; pass targets=.")
    return [y]


def _check_results(
    name: str,
    member: str,
    function: Callable[[Array, Array], Array],
    z: Array,
    y: Array,
    shape: tuple[int, ...],
) -> None:
    arguments = z.copy(), y.copy()
    with np.errstate(all="ignore"):
        found = function(*arguments)
    title = f"{name}.{member}"
    expect(np.array_equal(arguments, (z, y)), f"{title} modifies its arguments.")
    expect(np.shape(found) == shape, f"{title} has shape {np.shape(found)}, not {shape}.")
    _everywhere(np.isfinite(found), z, y, f"{title} is not finite")
    half = len(z) // 2 + 1
    expect(
        np.allclose(function(z[:half], y[:half]), found[:half], atol=0),
        f"{title} of a row depends on the other rows.",
    )


def _check_slopes(name: str, loss: Loss, z: Array, y: Array, rng: np.random.Generator) -> None:
    for length in (_STEP, 0.1, 3.0):
        move = length * rng.standard_normal(z.shape)
        here, there = (_dot(loss.slopes(point, y), move) for point in (z, z + move))
        rise = loss.values(z + move, y) - loss.values(z, y)
        slack = _TOLERANCE * (np.abs(here) + np.abs(there)) + 1e-12 * (1 + abs(loss.values(z, y)))
        _everywhere(here <= there + slack, z, y, f"{name} is not convex: its slope falls")
        # This holds of any subderivative, so a kink within the move does no harm.
        between = (here - slack <= rise) & (rise <= there + slack)
        _everywhere(between, z, y, f"{name}.slopes disagrees with finite differences of values")


def _check_curvatures(name: str, loss: SmoothLoss, z: Array, y: Array, move: Array) -> None:
    def hessian_times_move(at: Array) -> Array:
        product = loss.curvatures(at, y) * move
        if at.ndim == 1 or not isinstance(loss, CoupledLoss):
            return product
        couplings = loss.couplings(at, y)
        return np.asarray(product + couplings * (couplings * move - _dot(couplings, move)[:, None]))

    ends = z - _STEP * move, z + _STEP * move
    found = (loss.slopes(ends[1], y) - loss.slopes(ends[0], y)) / (2 * _STEP)
    low, high = np.sort([hessian_times_move(end) for end in ends], axis=0)
    slack = _TOLERANCE * np.abs(found) + 1e-8 * (1 + np.abs(loss.slopes(z, y)))
    between = (low - slack <= found) & (found <= high + slack)
    _everywhere(between, z, y, f"{name}.curvatures disagrees with finite differences of slopes")


def _check_declarations(name: str, loss: Loss, z: Array, y: Array) -> None:
    if isinstance(loss, QuadraticLoss) and loss.quadratic:
        expect(
            np.ptp(loss.curvatures(z, y)) == 0, f"{name} is quadratic, but its curvature varies."
        )
    if isinstance(loss, BoundedLoss):
        within = np.abs(loss.slopes(z, y)) <= loss.slope_bound * (1 + _TOLERANCE)
        _everywhere(within, z, y, f"{name} is steeper than its slope_bound")
        bends = np.abs(loss.slopes(z + 0.1, y) - loss.slopes(z, y)) / 0.1
        within = bends <= loss.curvature_bound * (1 + _TOLERANCE)
        _everywhere(within, z, y, f"{name} bends more than its curvature_bound")
    if isinstance(loss, LinkedLoss):
        mean = loss.inverse_link(z)
        again = loss.inverse_link(loss.link(mean))
        expect(np.allclose(again, mean), f"{name}.inverse_link does not undo {name}.link.")


def _dot(left: Array, right: Array) -> Array:
    return np.asarray((left * right).reshape(len(left), -1).sum(axis=1))


def _everywhere(holds: object, z: Array, y: Array, failure: str) -> None:
    rows = np.asarray(holds).reshape(len(z), -1).all(axis=1)
    first = int(np.argmin(rows))
    expect(rows.all(), f"{failure} at z = {z[first].round(4)}, y = {y[first].round(4)}.")
