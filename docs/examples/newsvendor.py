"""How much of 20 products to stock, when a tenth of the days on record hold fake bulk orders."""

import numpy as np

from rsco_core import Array, Solver
from rsco_plugins import CustomProblem

LOST_SALE, LEFT_OVER = 6.0, 1.0  # The cost of each unit.

rng = np.random.default_rng(0)
history, future = rng.gamma(8, np.linspace(1, 2, 20), (2, 1000, 20))
history[:100] = 100


def cost(stock: Array, demand: Array) -> Array:
    costs = np.maximum(LOST_SALE * (demand - stock), LEFT_OVER * (stock - demand))
    return np.asarray(costs.sum(axis=1))


def gradients(stock: Array) -> Array:
    """It serves one stock for all days, and one for each day, which smoothing asks for."""
    return np.where(history > stock, -LOST_SALE, LEFT_OVER)


def best_stock(demand: Array) -> Array:
    return np.asarray(np.quantile(demand, LOST_SALE / (LOST_SALE + LEFT_OVER), axis=0))


solver = (
    Solver.builder()
    .assume(epsilon=0.1, lipschitz="estimate")
    .estimator("evidence")
    .projector("box", lower=0, upper=40)
    .build()
)
stocks = {
    "clean data": best_stock(history[100:]),
    "undefended": best_stock(history),
    "rsco": solver.solve(CustomProblem(gradients, *history.shape, pointwise=gradients)).w,
}

print("Mean cost of a future day")
for name, stock in stocks.items():
    print(f"  {name:12}{cost(stock, future).mean():8.1f}")
