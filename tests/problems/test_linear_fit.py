"""`LinearProblem.fit` against statsmodels, scikit-learn, linear programs and closed forms."""

import attrs
import numpy as np
import pytest
import scipy
import statsmodels.api as sm
from samples import classification, logistic_regression, regression
from sklearn import linear_model

from rsco_plugins import LinearProblem, losses
from rsco_plugins.projectors import Ball, Box, L1Ball, Simplex, Unconstrained

STORAGES = pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csr_array])
FAMILIES = {
    losses.Squared(): sm.families.Gaussian(),
    losses.Poisson(): sm.families.Poisson(),
    losses.Gamma(): sm.families.Gamma(sm.families.links.Log()),
    losses.Tweedie(1.3): sm.families.Tweedie(var_power=1.3),
    losses.NegativeBinomial(0.7): sm.families.NegativeBinomial(alpha=0.7),
    losses.Logistic(): sm.families.Binomial(),
}
NAMES = ["squared", "absolute", "huber", "quantile", "poisson", "gamma"]
NAMES += ["logistic", "softmax", "hinge"]


def fit(problem, trust=None, domain=None, start=None, rough=False):
    trust = np.ones(problem.n_samples) if trust is None else trust
    start = np.zeros(problem.dim) if start is None else start
    return problem.fit(trust, domain or Unconstrained(), start, rough=rough)


def solved(*arguments, **options):
    found = fit(*arguments, **options)
    assert found.converged
    return found.w


def table(name, n=300, dim=4, seed=0):
    X, y = regression(n, dim, seed=seed)
    y = y / np.sqrt(dim)
    if name in ("logistic", "hinge"):
        return classification(n, dim, 2 / np.sqrt(dim), seed)
    if name == "softmax":
        return X, np.digitize(y + np.random.default_rng(seed + 1).logistic(size=n), [-1, 1])
    return X, np.exp(y) if name in ("poisson", "gamma") else y


def pinball_optimum(A, y, level):
    identity = scipy.sparse.eye(len(y))
    costs = np.r_[np.zeros(A.shape[1]), np.full(len(y), level), np.full(len(y), 1 - level)]
    bounds = [(None, None)] * A.shape[1] + [(0, None)] * 2 * len(y)
    constraints = scipy.sparse.hstack([A, identity, -identity])
    return scipy.optimize.linprog(costs, A_eq=constraints, b_eq=y, bounds=bounds).fun / len(y)


@STORAGES
@pytest.mark.parametrize("loss", FAMILIES, ids=str)
def test_the_families_with_offsets_weights_and_precisions(loss, storage, rng):
    X, z = regression(400, noise=0)
    offset, counts, precision = rng.normal(size=400), rng.integers(1, 4, 400), rng.random(400) + 0.1
    y = rng.poisson(np.exp(z / 2 + offset)) + 0.5 * (loss == losses.Gamma())
    y = (y > 0) * 1.0 if loss == losses.Logistic() else y
    model = sm.GLM(
        y, np.c_[X, np.ones(400)], FAMILIES[loss], offset=offset, var_weights=counts * precision
    )
    expected = model.fit(tol=1e-13)
    options = {"offset": offset, "sample_weight": counts, "precision": precision}
    problem = LinearProblem(storage(X), y, loss, fit_intercept=True, **options)
    w = solved(problem)
    assert np.allclose(w, expected.params, atol=1e-6)
    assert np.isclose(2 * counts @ problem.losses(w), expected.deviance)
    assert np.allclose(problem.gradients(w).weighted_sum(counts / 400), 0, atol=1e-6)


@STORAGES
@pytest.mark.parametrize("shape", [(200, 12), (60, 1200)])
@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
def test_the_elastic_net(shape, l1_ratio, storage, rng):
    X = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    y = X[:, :3] @ [2, -1, 1] + rng.standard_normal(len(X)) + 4
    expected = linear_model.ElasticNet(0.2, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5).fit(X, y)
    options = {"fit_intercept": True, "alpha": 0.2, "l1_ratio": l1_ratio}
    w = solved(LinearProblem(storage(X), y, "squared", **options))
    assert np.allclose(w, np.append(expected.coef_, expected.intercept_), atol=1e-6)
    assert np.array_equal(w[:-1] == 0, expected.coef_ == 0)


@pytest.mark.parametrize("name", ["poisson", "logistic", "softmax"])
@pytest.mark.parametrize("dim", [10, 900])
def test_an_l1_fit_meets_the_conditions_of_optimality(name, dim):
    problem = LinearProblem(
        *table(name, 150, dim), name, fit_intercept=True, alpha=0.1, l1_ratio=0.5
    )
    w = solved(problem)
    slope = problem.without_l1().gradients(w).weighted_sum(np.full(150, 1 / 150))
    assert 0 < np.mean(w == 0) < 1
    assert np.all(np.abs(slope) <= problem.l1_weights + 1e-6)
    assert np.allclose((slope + problem.l1_weights * np.sign(w))[w != 0], 0, atol=1e-6)


def test_many_classes(rng):
    X = rng.standard_normal((1500, 30))
    y = (X @ rng.standard_normal((30, 12)) / 3 + rng.gumbel(size=(1500, 12))).argmax(axis=1)
    expected = logistic_regression(C=1, tol=1e-10, max_iter=1000).fit(X, y)
    w = solved(LinearProblem(X, y, "softmax", fit_intercept=True, alpha=1 / 1500))
    assert np.allclose(w.reshape(12, -1), np.c_[expected.coef_, expected.intercept_], atol=1e-5)


@attrs.frozen
class Newsvendor:
    """Minus a profit: it has a kink, and is not zero at its best."""

    def values(self, z, y):
        return z - 5 * np.minimum(z, y)

    def slopes(self, z, y):
        return np.where(z < y, -4.0, 1.0)


class WithFlatCurvatures(Newsvendor):
    def curvatures(self, z, y):
        return np.zeros_like(z)


@STORAGES
@pytest.mark.parametrize("loss", [Newsvendor(), WithFlatCurvatures()], ids=type)
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_strangers_loss_with_a_kink(loss, unit, storage):
    X, y = regression(200)
    w = solved(LinearProblem(storage(X), unit * y, loss, fit_intercept=True)) / unit
    risk = losses.Quantile(0.8).values(X @ w[:-1] + w[-1], y).mean()
    assert risk <= pinball_optimum(np.c_[X, np.ones(200)], y, 0.8) * (1 + 1e-6)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_quantile_of_targets_that_are_mostly_zero(level, rng):
    X, y = regression(300)
    y = np.exp(y) * (rng.random(300) < 0.15)
    problem = LinearProblem(X, y, losses.Quantile(level), fit_intercept=True)
    best = pinball_optimum(np.c_[X, np.ones(300)], y, level)
    assert problem.losses(solved(problem)).mean() <= best * (1 + 1e-6)


def test_a_strangers_smooth_loss_without_curvatures():
    class Counts:
        def values(self, z, y):
            return np.exp(z) - y * z

        def slopes(self, z, y):
            return np.exp(z) - y

    X, y = table("poisson")
    found, expected = (
        solved(LinearProblem(X, 1000 * y, loss, fit_intercept=True))
        for loss in (Counts(), "poisson")
    )
    assert np.allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_rows_without_trust_change_nothing(name, rough):
    X, y = table(name)
    columns = {"precision": np.ones(300)} | ({} if name == "softmax" else {"offset": np.zeros(300)})
    expected = solved(LinearProblem(X[30:], y[30:], name, fit_intercept=True), rough=rough)
    for column in (X[:10], *columns.values(), *([y] if y.dtype.kind == "f" else [])):
        column[:30] = 1e300
    problem = LinearProblem(X, y, name, fit_intercept=True, **columns)
    wrecked = fit(problem, rough=True)
    assert np.isfinite(wrecked.w).all()
    assert not wrecked.converged
    found = fit(problem, 1.0 * (np.arange(300) >= 30), rough=rough)
    assert np.allclose(found.w, expected, atol=1e-7)
    assert np.isclose(found.kept, 0.9)
    assert np.isfinite(problem.losses(found.w)).all()


@STORAGES
@pytest.mark.parametrize("name", NAMES)
def test_units_and_shifts_of_columns_change_no_prediction(name, storage):
    X, y = table(name)
    X = X.round(2)
    problems = [
        LinearProblem(storage(columns), y, name, fit_intercept=True)
        for columns in (X, X * [1e-9, 1e9, 1, 1] + [0, 0, 1e9, 50])
    ]
    assert np.allclose(*(p.predictions(solved(p)) for p in problems), atol=1e-4)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_what_trusted_rows_leave_open_is_not_kept_from_the_start(name, rough):
    X, y = table(name)
    level = np.arange(300) < 20
    problem = LinearProblem(np.c_[level, np.ones(300), X, X[:, -1]], y, name, fit_intercept=True)
    start = solved(problem).reshape(-1, 8) + np.array([3, 2, 0, 0, 0, 1, -1, -2])
    w = solved(problem, 1.0 * ~level, start=start.ravel(), rough=rough).reshape(-1, 8)
    assert np.allclose(w[:, :2], 0, atol=1e-9)
    assert np.allclose(w[:, 5], w[:, 6])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dim", [5, 120])
def test_a_run_of_rough_fits_stays_near_the_exact_ones(name, dim, rng):
    loss = losses.Huber(0.1) if name == "huber" else name
    problem = LinearProblem(*table(name, 1000, dim), loss, fit_intercept=True, alpha=1e-3)
    w = None
    for _ in range(3):
        trust = 1.0 * (rng.random(1000) < 0.85)
        w = solved(problem, trust, start=w, rough=True)
    rough, exact = (trust @ problem.losses(v) for v in (w, solved(problem, trust, start=w)))
    # A rough least squares fit is exact, so the two sums of 1000 terms differ only in rounding.
    assert exact <= rough * (1 + 1000 * np.finfo(float).eps)
    assert rough <= exact * (1.01 if name in ("absolute", "quantile", "hinge") else 1.001)


@pytest.mark.parametrize("name", ["logistic", "hinge"])
def test_separable_classes(name):
    X, y = regression(100, noise=0)
    problem = LinearProblem(X, y > 0, name, fit_intercept=True)
    for w in (solved(problem), fit(problem, rough=True).w):
        assert np.array_equal(problem.predictions(w) > 0, y > 0)


def test_more_columns_than_rows_give_the_least_norm(rng):
    X, y = regression(40, 1500)
    X /= np.sqrt(np.mean(X**2, axis=0))
    w = solved(LinearProblem(X, y, "squared"), start=rng.standard_normal(1500))
    assert np.allclose(w, np.linalg.pinv(X) @ y, atol=1e-6)


@pytest.mark.parametrize("units", ["equal", "one large", "one small", "all unequal"])
@pytest.mark.parametrize("domain", [Box(0, 0.5), Ball(1), L1Ball(2), Simplex()], ids=type)
@pytest.mark.parametrize("name", ["squared", "logistic"])
def test_a_constrained_fit_has_no_frank_wolfe_gap(name, domain, units, rng):
    X, y = table(name, 300, 30)
    first = {"one large": 1e5, "one small": 1e-4}.get(units, 1)
    X = (X + X[:, 1:2] / 2) * (10 ** rng.uniform(-2, 2, 30) if units == "all unequal" else 1)
    X[:, -1] *= first
    problem = LinearProblem(X, 10 * y if name == "squared" else y, name)
    w = solved(problem, domain=domain)
    assert np.allclose(domain.project(w), w, atol=1e-12)
    slope = problem.gradients(w).weighted_sum(np.full(300, 1 / 300))
    gap = slope @ (w - domain.project(-1e12 * slope / np.abs(slope).max()))
    assert gap <= 1e-5 * max(first, 100) * problem.losses(w).mean() / 10


def test_an_l1_penalty_inside_a_ball():
    X, y = regression(200, 10)
    expected = linear_model.ElasticNet(0.6, l1_ratio=0.5, tol=1e-12, fit_intercept=False).fit(X, y)
    problem = LinearProblem(X, y, "squared", alpha=0.3, l1_ratio=1)
    w = solved(problem, domain=Ball(np.linalg.norm(expected.coef_)))
    assert np.allclose(w, expected.coef_, atol=1e-6)
    assert np.array_equal(w == 0, expected.coef_ == 0)


def test_a_dispersion_is_estimated_on_the_trusted_rows(rng):
    X, z = regression(3000, noise=0)
    y = rng.negative_binomial(2.5, 2.5 / (2.5 + np.exp(z / 2 + 1)))
    expected = sm.NegativeBinomial(y[300:], np.c_[X, np.ones(3000)][300:]).fit(disp=0)
    y[:300] = 1000
    problem = LinearProblem(X, y, "negative-binomial", fit_intercept=True)
    trust = 1.0 * (np.arange(3000) >= 300)
    found = fit(problem, trust)
    assert np.allclose([*found.w, found.loss.dispersion], expected.params, atol=1e-4)
    assert np.isclose(problem.adapted_loss(found.w, np.ones(3000)).dispersion, 0.4, rtol=0.2)
    assert fit(problem, trust, rough=True).loss == problem.loss


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{}, {"alpha": 0.01, "l1_ratio": 1}], ids=["plain", "lasso"])
def test_the_answer_does_not_depend_on_the_start(name, options):
    X, y = table(name, 100)
    problem = LinearProblem(np.c_[np.zeros(100), X], y, name, fit_intercept=True, **options)
    cold = solved(problem)
    for start in (np.full(problem.dim, 1e300), cold + np.eye(problem.dim)[0] / 100):
        warm = solved(problem, start=start)
        assert warm[0] == 0
        assert np.isclose(problem.losses(warm).mean(), problem.losses(cold).mean(), rtol=1e-5)


@pytest.mark.parametrize("shape", [(2, 150), (20, 150), (30, 2)])
@pytest.mark.parametrize("name", ["absolute", "quantile", "huber"])
def test_a_perfect_fit_converges(name, shape, rng):
    X = rng.integers(9, size=shape)
    problem = LinearProblem(X, X[:, 0] + 1, name, fit_intercept=True)
    assert problem.losses(solved(problem, start=fit(problem, rough=True).w)).max() < 1e-9


def test_a_start_with_most_rows_on_the_kink():
    X, y = regression(40, 60)
    problem = LinearProblem(X, y, "absolute", fit_intercept=True)
    start = solved(problem, 1.0 * (np.arange(40) > 3))
    assert problem.losses(solved(problem, start=start)).max() < 1e-9


@pytest.mark.parametrize("name", ["logistic", "hinge"])
def test_warm_fits_of_separable_classes_do_not_drift(name, rng):
    problem = LinearProblem(rng.normal(size=(20, 150)), np.arange(20) % 2, name, fit_intercept=True)
    w = None
    for _ in range(25):
        trust = 1.0 * (rng.permutation(20) > 1)
        w = fit(problem, trust, start=w, rough=True).w
        assert trust @ problem.losses(w) < 0.1
        assert np.abs(problem.predictions(w)).max() < 60


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("n", "dim", "alpha"), [(60, 4, 0), (900, 20, 0.1), (400, 700, 0.1)])
def test_rough_least_squares_in_a_row_are_ridges(n, dim, alpha, intercept, rng):
    X, y = regression(n, dim)
    X[:, 0] += 1e6 * intercept
    offset, precision = rng.standard_normal(n), rng.uniform(0.5, 2, n)
    X[0], y[1] = 1e300, -1e300
    options = {"fit_intercept": intercept, "alpha": alpha, "offset": offset, "precision": precision}
    problem = LinearProblem(X, y, "squared", **options)
    for share in (0, 0.1, 0.6, 0.05):
        trust = np.where(rng.random(n) < share, rng.choice([0, 0.5], n), 1) * (np.arange(n) > 1)
        weights, rows = (trust * precision)[2:], X[2:]
        peer = linear_model.Ridge(alpha * trust.sum(), fit_intercept=intercept, solver="svd")
        peer.fit(rows, (y - offset)[2:], weights)
        best = np.append(peer.coef_, [peer.intercept_] * intercept)
        ours, least = (
            trust[2:] @ problem.losses(w)[2:] for w in (solved(problem, trust, rough=True), best)
        )
        assert ours == pytest.approx(least, rel=2e-4 if dim > n else 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_an_almost_perfect_quantile_reaches_the_linear_program_from_any_start(seed):
    rng = np.random.default_rng(seed)
    X, level = rng.standard_normal((n := rng.choice([12, 30]), rng.choice([1, 5, 9]))), 0.9
    errors, size = rng.standard_normal(n) * (rng.random(n) < 0.3), 10 ** rng.uniform(-5, -1)
    A, w = np.c_[X, np.ones(n)], rng.standard_normal(X.shape[1] + 1)
    problem = LinearProblem(X, A @ w + size * errors, losses.Quantile(level), fit_intercept=True)
    some = fit(problem, 1.0 * (rng.random(n) < 0.8), rough=True).w
    for start in (0 * w, w, some):
        found = problem.losses(solved(problem, start=start)).mean()
        assert found == pytest.approx(size * pinball_optimum(A, errors, level), 1e-4, 1e-11)


def test_precisions_that_are_all_zero_are_named():
    X, y = regression(50)
    with pytest.raises(ValueError, match="precision must be more than 0"):
        LinearProblem(X, y, "squared", precision=np.arange(50) < 5, sample_weight=np.arange(50) > 9)
