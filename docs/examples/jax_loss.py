"""Censored regression with a loss in JAX: a sensor reads at most 1, and some rows are fake."""

import jax
import jax.numpy as jnp
import numpy as np

from rsco_core import Array, Solver
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.jax import from_loss

CEILING = 1.0

rng = np.random.default_rng(0)
truth, X = np.array([2.0, -1.0, 0.5]), rng.standard_normal((1000, 3))
y = np.minimum(X @ truth + rng.standard_normal(1000), CEILING)
poisoned = leverage_cluster(X, y, epsilon=0.1, shift=-15)


def tobit(w: jax.Array, x: jax.Array, reading: jax.Array) -> jax.Array:
    """Minus the log likelihood of one row, up to a constant, for noise of variance 1."""
    excess = x @ w - reading
    return jnp.where(reading < CEILING, excess**2 / 2, -jax.scipy.special.log_ndtr(excess))


def fit(X: Array, y: Array, epsilon: float) -> Array:
    solver = Solver.builder().assume(epsilon=epsilon).method("screening").build()
    return solver.solve(from_loss(tobit, X, y, dim=3)).w


fits = {
    "clean data": fit(X, y, epsilon=0),
    "undefended": fit(poisoned.X, poisoned.y, epsilon=0),
    "rsco": fit(poisoned.X, poisoned.y, epsilon=0.1),
}

print(f"Distance from the true coefficients {truth}, and the fit")
for name, w in fits.items():
    print(f"  {name:12}{np.linalg.norm(w - truth):8.2f}   {w.round(2)}")
