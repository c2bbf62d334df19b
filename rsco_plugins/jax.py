"""Problems whose gradients JAX derives from a loss."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._problems.custom import CustomProblem

_checks.require_extra(__name__, "jax", package="jax")

import jax  # noqa: E402
import jax.experimental  # noqa: E402

if TYPE_CHECKING:
    from jax.typing import ArrayLike

__all__ = ["from_loss"]

# The square of a larger number overflows, and infinity minus infinity is NaN.
_OVERFLOWS = 1e150
# It holds for one thread and one block, and was experimental before JAX 0.8.
_enable_x64 = getattr(jax if hasattr(jax, "enable_x64") else jax.experimental, "enable_x64")  # noqa: B009


def from_loss(
    loss: Callable[..., "ArrayLike"],
    *data: object,
    dim: int,
    sample_weight: object = None,
    groups: object = None,
) -> CustomProblem:
    """The problem in which row i has the loss `loss(w, data[0][i], data[1][i], …)`.

    It offers gradients, loss values and the pointwise gradients that smoothing needs. Each is
    compiled on first use and runs in float64, whatever JAX's own settings are.

    Args:
        loss: One row's loss, a scalar that is convex in w, written with `jax.numpy`.
        data: Dense arrays with an entry or a row for each sample. Integers stay integers.
        dim: The length of w.
        sample_weight: How many samples each row stands for.
        groups: A label for each row's source.
    """
    if not callable(loss):
        raise TypeError(f"loss must be a function of w and one row; got {type(loss).__name__}.")
    tables, dim = _checked(data), _checks.count("dim", dim)
    huge = np.any([np.abs(_rows(table)).max(axis=1) > _OVERFLOWS for table in tables], axis=0)
    with _enable_x64(True):
        stored = [jax.numpy.array(table) for table in tables]
        value = jax.eval_shape(loss, jax.numpy.zeros(dim), *(table[0] for table in stored))
    if getattr(value, "shape", None) != ():
        raise ValueError(f"loss must return one number for one row; got {value}.")

    def for_all_rows(
        function: Callable[..., "ArrayLike"], *, own_w: bool
    ) -> Callable[[Array], Array]:
        compiled = jax.jit(jax.vmap(function, in_axes=(0 if own_w else None, *[0] * len(stored))))

        def evaluate(w: Array) -> Array:
            with _enable_x64(True):
                values = np.array(compiled(w, *stored), dtype=np.float64)
            values[huge] = np.where(np.isnan(values[huge]), np.inf, values[huge])
            return values

        return evaluate

    return CustomProblem(
        for_all_rows(jax.grad(loss), own_w=False),
        len(tables[0]),
        dim,
        pointwise=for_all_rows(jax.grad(loss), own_w=True),
        losses=for_all_rows(loss, own_w=False),
        sample_weight=sample_weight,
        groups=groups,
    )


def _checked(data: tuple[object, ...]) -> list[Array]:
    tables = [_checks.real_array(f"data[{place}]", table) for place, table in enumerate(data)]
    lengths = {table.shape[:1] for table in tables}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        shapes = [table.shape for table in tables]
        raise ValueError(f"data must be one or more arrays of one length; got shapes {shapes}.")
    for place, table in enumerate(map(_rows, tables)):
        for row, column in np.argwhere(~np.isfinite(table))[:1]:
            raise _checks.not_finite(f"data[{place}]", table[row, column], row, column)
    return [table.astype(np.float64) if table.dtype.kind == "f" else table for table in tables]


def _rows(table: Array) -> Array:
    return np.asarray(table.reshape(len(table), -1), dtype=np.float64)
