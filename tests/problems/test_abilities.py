"""Losses, subsets, samples and trust functions; and the errors that name a wrong argument."""

import attrs
import numpy as np
import pytest
import scipy
from samples import distance, regression

from rsco_core.testing import check_loss
from rsco_plugins import CustomProblem, LeastSquares, LinearProblem, losses, refit
from rsco_plugins.projectors import Box, Unconstrained

X, Y = regression(40)
W, ONES = np.arange(4.0), np.ones(40)
COUNTS = np.arange(40) % 3


def with_entry(value):
    return np.where(np.arange(40) == 7, value, 1.0)


def custom(**options):
    return CustomProblem(lambda w: (X @ w - Y)[:, None] * X, 40, 4, **options)


def test_losses_and_gradients_hold_every_term():
    options = {"alpha": 2, "l1_ratio": 0.25, "offset": Y / 3, "precision": COUNTS}
    problem, residuals = LeastSquares(X, Y, **options), X @ W + Y / 3 - Y
    assert np.allclose(problem.losses(W), COUNTS * residuals**2 / 2 + 0.5 * 6 + 0.75 * 14)
    expected = (COUNTS * residuals)[:, None] * X + 0.5 * np.sign(W) + 1.5 * W
    assert np.allclose(problem.gradients(W).to_array(), expected)
    assert "smoothness" in problem.without_l1().offers - problem.offers


@pytest.mark.parametrize(
    "problem",
    [
        LeastSquares(scipy.sparse.csc_array(X), Y, offset=Y / 3, sample_weight=1 + COUNTS),
        LinearProblem(X[:, :1], COUNTS, "hinge", precision=Y**2),
        custom(losses=lambda w: (X @ w - Y) ** 2 / 2, sample_weight=1 + COUNTS),
    ],
)
def test_a_subset_has_those_rows_in_that_order(problem):
    rows, w = np.array([9, 3, 3, 30]), W[: problem.dim]
    part, gradients = problem.subset(rows), problem.gradients(w)
    assert part.offers == problem.offers
    assert np.allclose(part.losses(w), problem.losses(w)[rows])
    assert np.allclose(part.gradients(w).to_array(), gradients.to_array()[rows])
    assert np.array_equal(part.gradients(w).sample_weight, gradients.sample_weight[rows])


def test_a_sample_is_unbiased_and_has_no_row_without_weight(rng):
    weight = COUNTS * rng.exponential(size=40) ** 2
    problem = LeastSquares(X, np.arange(40), sample_weight=weight)

    def shares(sample):
        return np.bincount(sample.targets.astype(int), sample.features.sample_weight, 40) / 10

    found = np.mean([problem.on_sample(10, rng, shares) for _ in range(400)], axis=0)
    assert np.allclose(found, weight / weight.sum(), atol=0.01)
    assert not found[weight == 0].any()
    assert np.allclose(10 * problem.on_sample(40, rng, shares), weight)


@pytest.mark.parametrize("problem", [LeastSquares(X, Y), custom()], ids=["linear", "custom"])
def test_refit_takes_trust_as_an_array_or_a_function(problem):
    def trust(rows):
        return 1.0 * (np.abs(rows.gradients(np.zeros(4)).to_array()[:, 0]) < 1)

    kept = trust(problem) > 0
    expected = scipy.optimize.nnls(X[kept], Y[kept])[0]
    for given in (trust, trust(problem)):
        fit = refit(problem, given, Box(lower=0), W)
        assert fit.converged
        assert distance(fit.w, expected) < 1e-6
        assert np.isclose(fit.kept, kept.mean())


def test_a_scalar_weight_changes_nothing():
    fits = (refit(LeastSquares(X, Y, alpha=1, sample_weight=w), ONES, Box(), W) for w in (None, 3))
    assert np.allclose(*(fit.w for fit in fits))


class Columnar(losses.Squared):
    def slopes(self, z, y):
        return (z - y)[:, None]


@pytest.mark.parametrize(
    ("y", "loss", "options", "message"),
    [
        (
            with_entry(-1),
            "poisson",
            {},
            "y must be 0 or more for the Poisson loss; got -1 at row 7",
        ),
        (with_entry(0), "gamma", {}, "y must be more than 0 for the Gamma loss; got 0 at row 7"),
        (with_entry(0.5), "hinge", {}, "y must hold 0 and 1.*got 0.5 at row 7"),
        (with_entry(1e300), "softmax", {}, "class numbers from 0 to 40; got 1, 1e"),
        (COUNTS - 1, "softmax", {}, "y must hold 0 and 1"),
        (COUNTS, "logistic", {"classes": 3}, 'two classes; got 3. Use "softmax"'),
        (COUNTS, "softmax", {"offset": Y}, "offset needs one prediction"),
        (
            Y,
            "squared",
            {"precision": with_entry(-2)},
            "precision must be 0 or more; got -2 at row 7",
        ),
        (Y, "squared", {"offset": with_entry(np.inf)}, "offset contains infinity at row 7"),
        (Y, "squared", {"offset": Y[1:]}, r"offset must have shape \(40,\)"),
        (Y, "squared", {"l1_ratio": 1.5}, r"l1_ratio must be a number in \[0, 1\]; got 1.5"),
        (np.ma.masked_equal(with_entry(0), 0), "squared", {}, "masked entries, such as at row 7"),
        (Y, "sqared", {}, "Did you mean 'squared'"),
        (Y, Columnar(), {}, r"Columnar.slopes must have shape \(5,\)"),
    ],
)
def test_a_wrong_argument_is_named(y, loss, options, message):
    with pytest.raises(ValueError, match=message):
        LinearProblem(X, y, loss, **options)


@pytest.mark.parametrize(
    ("trust", "message"),
    [(with_entry(np.nan), "got nan at row 7"), (0 * ONES, "at least one row"), (W, "shape")],
)
def test_a_wrong_trust_is_named(trust, message):
    with pytest.raises(ValueError, match=f"trust must .*{message}"):
        refit(LeastSquares(X, Y), trust, Unconstrained(), W)


def test_an_exact_fit_says_when_trusted_rows_overflow():
    with pytest.raises(ValueError, match="overflows"):
        refit(LeastSquares(X * with_entry(1e300)[:, None], Y), ONES, Unconstrained(), W)


@pytest.mark.parametrize(
    "loss", [losses.Huber(0.7), losses.Quantile(0.9), *map(losses.Tweedie, (1, 1.9, 2))], ids=str
)
def test_losses_with_options_conform(loss):
    check_loss(loss)


@attrs.frozen
class Given:
    values: object
    slopes: object


class Flat(losses.Poisson):
    def curvatures(self, z, y):
        return np.ones_like(z)


class Multiclass(losses.Hinge):
    def values(self, z, y):
        return super().values(z, y) ** (1 if z.ndim == 1 else 2) / z.ndim

    def slopes(self, z, y):
        return super().slopes(z, y) * (1 if z.ndim == 1 else super().values(z, y)[:, None])


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (Given(lambda z, y: (z - y) ** 2, lambda z, y: z - y), "slopes disagrees"),
        (Given(lambda z, y: np.cos(z - y), lambda z, y: np.sin(y - z)), "not convex"),
        (Given(lambda z, y: np.mean((z - y) ** 2), np.subtract), r"values has shape \(\)"),
        (Given(lambda z, y: (z - y.mean()) ** 2, np.subtract), "depends on the other rows"),
        (Flat(), "curvatures disagrees"),
        (Multiclass(), "neither a sum over its outputs"),
    ],
)
def test_a_wrong_loss_fails_with_the_reason(loss, message):
    with pytest.raises(AssertionError, match=message):
        check_loss(loss)
