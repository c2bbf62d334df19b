"""A portfolio of 8 assets, when fake gains in 5% of the periods make the worst look the best."""

import numpy as np

from rsco_core import Array, Solver
from rsco_plugins import CustomProblem

AVERSION = 10.0

rng = np.random.default_rng(0)
means = np.linspace(-0.01, 0.02, 8)
history = means + 0.05 * rng.standard_normal((2000, 8))
history[:100] = np.where(means == means.min(), 0.3, -0.4)


def portfolio(returns: Array, epsilon: float) -> Array:
    """Maximizes the quadratic utility, with shares that are 0 or more and add up to 1."""
    problem = CustomProblem(
        lambda w: (AVERSION * returns @ w - 1)[:, None] * returns,
        *returns.shape,
        losses=lambda w: (AVERSION * returns @ w - 1) ** 2 / (2 * AVERSION),
    )
    builder = Solver.builder().assume(epsilon=epsilon).method("screening").projector("simplex")
    return builder.build().solve(problem).w


portfolios = {
    "clean data": portfolio(history[100:], epsilon=0),
    "undefended": portfolio(history, epsilon=0),
    "rsco": portfolio(history, epsilon=0.05),
}

print("True mean return in percent, and the shares")
for name, shares in portfolios.items():
    print(f"  {name:12}{100 * means @ shares:8.2f}   {shares.round(2)}")
