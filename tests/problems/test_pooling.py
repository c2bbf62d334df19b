"""With groups, a source's mean loss is one sample of the paper's method."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy

from rsco_core import DataWarning, Solver, testing
from rsco_plugins import CustomProblem, LeastSquares, LinearProblem
from rsco_plugins._problems import pooled

RNG = np.random.default_rng(0)
X, SITE = RNG.standard_normal((600, 3)), RNG.integers(20, size=600)
Y, WEIGHTS = X @ [1, -1, 0.5] + RNG.standard_normal(600), RNG.integers(0, 3, 600)
PAPER = Solver.builder().assume(epsilon=0.1, smoothness="estimate").projector("ball", radius=3)


@pytest.mark.parametrize(
    "table", [X, scipy.sparse.csr_array(X), dask.array.from_array(X, (250, 3))]
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_sample_has_its_sources_mean_gradient(table, is_lazy, monkeypatch):
    if is_lazy:
        monkeypatch.setattr(pooled, "_MOST_CELLS", 0)
    options = {"fit_intercept": True, "alpha": 0.3, "sample_weight": WEIGHTS}
    rows = LinearProblem(X, np.digitize(Y, [-1, 1]), "softmax", **options)
    problem = LinearProblem(
        table, np.digitize(Y, [-1, 1]), "softmax", groups=SITE, **options
    ).pooled()
    w, sizes = np.linspace(-1, 1, 12), np.bincount(SITE, WEIGHTS)
    sums = pd.DataFrame(rows.gradients(w).to_array() * WEIGHTS[:, None]).groupby(SITE).sum()
    assert np.allclose(problem.gradients(w).to_array(), sums / sizes[:, None])
    assert np.allclose(problem.gradients(w).sample_weight, sizes / sizes.mean())
    assert np.allclose(problem.losses(w), np.bincount(SITE, WEIGHTS * rows.losses(w)) / sizes)
    testing.check_gradients(problem.gradients(w))


def test_the_kit_checks_groups():
    class Unpooled(CustomProblem):
        def pooled(self):
            return self

    testing.check_problem(LeastSquares(X, Y, sample_weight=WEIGHTS, groups=SITE))
    testing.check_problem(CustomProblem(lambda w: w - X, 600, 3, groups=SITE))
    with pytest.raises(AssertionError, match="mean gradient of each source"):
        testing.check_problem(Unpooled(lambda w: w - X, 600, 3, groups=SITE))


def sources(rows, shift=0.0):
    """A tenth of them shift their rows, whose true mean is 0."""
    site = np.arange(200 * rows) // rows
    points = np.random.default_rng(1).standard_normal((len(site), 3))
    return points + np.outer(site < 20, [shift, 0, 0]), site


def test_the_method_runs_as_it_would_on_the_sources_means():
    points, site = sources(8, 5)
    means, solver = points.reshape(200, 8, 3).mean(axis=1), PAPER.assume(smoothness=1).build()
    result = solver.solve(CustomProblem(lambda w: w - points, len(site), 3, groups=site))
    expected = solver.solve(CustomProblem(lambda w: w - means, 200, 3))
    assert np.allclose(result.w, expected.w, atol=1e-3)
    assert np.array_equal(result.weights, result.findings["group_weights"][site])
    assert result.findings["group_weights"][:20].max() < 0.1
    assert result.guarantee.theorem == "Theorem 11"
    assert "n = 200, the number of sources" in result.guarantee.statement


def test_the_error_falls_with_the_rows_of_a_source():
    def error(rows, shift):
        points, site = sources(rows, shift)
        problem = CustomProblem(lambda w: w - points, len(site), 3, groups=site)
        return np.linalg.norm(PAPER.assume(smoothness=1).build().solve(problem).w)

    few, many = (max(error(rows, shift) for shift in (0.15, 0.3, 1, 2)) for rows in (1, 64))
    assert many < np.sqrt(0.1 / 64) < few / 3


@pytest.mark.parametrize(
    "builder",
    [
        PAPER.preconditioner("whiten"),
        Solver.builder().assume(epsilon=0.2).method("sever"),  # A round drops at most ε/2.
        Solver.builder().assume(epsilon=0.1).method("screening"),
    ],
    ids=["whitened", "sever", "screening"],
)
def test_every_method_drops_a_bad_source(builder):
    result = builder.build().solve(LeastSquares(X, Y + 4 * (SITE == 2) * X[:, 0], groups=SITE))
    assert result.findings["group_weights"][2] < 0.1
    assert np.allclose(result.w, [1, -1, 0.5], atol=0.15)


def test_a_kink_is_smoothed_in_the_rows():
    builder = Solver.builder().assume(epsilon=0.1, lipschitz="estimate").projector("ball", radius=3)
    problem = LinearProblem(X, Y + 4 * (SITE == 2) * X[:, 0], "absolute", groups=SITE)
    assert np.allclose(builder.build().solve(problem).w, [1, -1, 0.5], atol=0.25)


def test_sources_too_few_for_one_to_be_bad_give_a_warning():
    with pytest.warns(DataWarning, match="groups are too few"):
        PAPER.build().solve(LeastSquares(X, Y, groups=SITE % 3))
