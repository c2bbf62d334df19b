"""Inputs that have broken other robust libraries. Any warning fails a test."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from samples import (
    RESTS_ON_DROPS,
    SEPARATED,
    classification,
    distance,
    logistic_regression,
    peak_bytes,
    regression,
    screening,
    truth,
)
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from rsco_core import ConvergenceWarning, DataWarning
from rsco_plugins import CustomProblem, adversaries, robust_mean
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

REGRESSORS = [RobustRegressor(loss=loss) for loss in ("squared", "huber", "quantile")]
CLASSIFIERS = [RobustClassifier(loss=loss) for loss in ("logistic", "hinge")]
ALL = [*REGRESSORS, RobustRegressor(loss="poisson"), *CLASSIFIERS]


def each(models):
    return pytest.mark.parametrize("model", models, ids=[model.loss for model in models])


def dirty(model, n=400):
    """Small whole numbers, which every dtype holds exactly, with a mislabelled cluster."""
    if isinstance(model, RobustClassifier):
        X, y = classification(n)
    else:
        X, y = regression(n)
        y = np.round(np.exp(y / 2 + 1)) if model.loss == "poisson" else y
    X = np.round(3 * X)
    X[: n // 12], y[: n // 12] = X[: n // 12] // 3 - 12 * np.sign(truth(4)), y.max()
    return X, y


def output(model, X, y, at=None, **options):
    fitted = clone(model).fit(X, y, **options)
    return getattr(fitted, "decision_function", fitted.predict)(X if at is None else at)


def same(model, found, expected):
    # A kink is rounded off, and its optimum can be flat.
    return np.allclose(found, expected, atol=0.02 if model.loss in ("quantile", "hinge") else 1e-4)


@each(REGRESSORS)
@pytest.mark.parametrize("x", [3.5, 15, 40])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_an_exact_line_with_one_outlier(model, x):
    X, y = np.append(np.arange(15.0), x)[:, None], np.append(np.arange(15.0), 1000)
    fitted = clone(model).fit(X, y)
    assert fitted.coef_ == pytest.approx([1], abs=1e-6)
    assert np.flatnonzero(~fitted.inlier_mask_).tolist() == [15]


@each(ALL[:4])
@pytest.mark.parametrize("value", [0, 3])
@pytest.mark.filterwarnings(SEPARATED)
def test_a_constant_target(model, value):
    assert np.allclose(output(model, regression()[0], np.full(600, value)), value, atol=1e-5)


@each(ALL)
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_constant_and_duplicate_columns(model):
    X, y = dirty(model)
    padded = np.column_stack([X, np.full(len(X), 7), np.zeros(len(X)), X[:, 0]])
    assert same(model, output(model, padded, y), output(model, X, y))


@each(ALL)
@pytest.mark.parametrize("n", [2, 20, 120])
@pytest.mark.filterwarnings(SEPARATED)
def test_more_columns_than_rows(rng, model, n):
    X, y = rng.standard_normal((n, 150)), np.arange(n) % 2 + 1
    assert np.allclose(clone(model).fit(X, y).predict(X), y, atol=0.01)


@each(REGRESSORS)
def test_a_column_that_is_mostly_one_value(rng, model):
    X = np.array([[1.0]] * 7 + [[2], [3], [5]])
    y = 2 * X[:, 0] + 0.1 * rng.standard_normal(10)
    assert clone(model).fit(X, y).coef_ == pytest.approx([2], abs=0.15)


@each(REGRESSORS)
@pytest.mark.parametrize("effect", [2, 50, 1e4])
def test_a_rare_level_keeps_its_effect(model, effect):
    X, y = regression(2000)
    level = np.arange(2000) < 40
    # A level that outweighs all else looks just like one that was taken over.
    with pytest.warns(DataWarning, match="column 4") if effect > 2 else contextlib.nullcontext():
        fitted = clone(model).fit(np.column_stack([X, level]), y + effect * level)
    assert fitted.coef_[-1] == pytest.approx(effect, abs=0.3)


@pytest.mark.parametrize("effect", [2, 50, 1e4])
def test_a_rare_baseline_level_keeps_its_effect_under_attack(effect):
    X, y = regression(2000)
    level = np.where(np.arange(2000) < 40, 0, 1 + np.arange(2000) % 2)
    X, y = np.column_stack([X, level == 1, level == 2]), y + effect * (level == 0)
    dirty_y = y + 1000 * (np.arange(2000) % 14 == 0)
    assert np.mean((RobustRegressor().fit(X, dirty_y).predict(X) - y)[:40]) == pytest.approx(
        0, abs=0.3
    )


@each(CLASSIFIERS)
@pytest.mark.parametrize("gap", [4, 6, 30])
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.filterwarnings(SEPARATED)
def test_a_rare_class_is_kept_and_predicted(rng, model, gap, classes):
    X = rng.standard_normal((2000, 4))
    y = np.where(np.arange(2000) < 60, -1, (X[:, 3] > 0) * (classes - 2))
    X[:60, :2] += gap
    fitted = clone(model).fit(X, y)
    assert fitted.inlier_mask_[:60].mean() > 0.95
    assert np.mean(fitted.predict(X[:60]) == -1) > 0.8


@each(ALL)
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_units_of_a_column_do_not_matter(model, scale, shift):
    X, y = dirty(model)
    moved = X * [scale, 1, 1, 1] + [shift, 0, 0, 0]
    assert same(model, output(model, moved, y), output(model, X, y))


@pytest.mark.parametrize("seed", range(5))
def test_clean_gaussian_data_gets_the_ordinary_fit(seed):
    X, y = regression(2000, 8, seed=seed)
    assert distance(RobustRegressor().fit(X, y).coef_, LinearRegression().fit(X, y).coef_) < 1e-9
    X, y = classification(2000, 8, seed=seed)
    ordinary = logistic_regression(C=1e12, tol=1e-10).fit(X, y)
    assert distance(RobustClassifier().fit(X, y).coef_, ordinary.coef_) < 1e-4


@each(ALL)
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_weight_is_a_deletion_or_a_repetition(rng, model):
    X, y = dirty(model)
    counts = rng.integers(0, 3, len(y))
    repeated = output(model, X.repeat(counts, axis=0), y.repeat(counts), at=X)
    assert same(model, output(model, X, y, sample_weight=counts), repeated)


def read_only(X, folder):
    X.flags.writeable = False
    return X


def memory_mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


CONTAINERS = {
    "int": lambda X, _: X.astype(np.int8),
    "float32": lambda X, _: X.astype(np.float32),
    "fortran": lambda X, _: np.asfortranarray(X),
    "read-only": read_only,
    "memory-mapped": memory_mapped,
    "lists": lambda X, _: X.tolist(),
    "pandas": lambda X, _: pd.DataFrame(X, columns=list("abcd")),
    "polars": lambda X, _: pl.DataFrame(X, schema=list("abcd")),
    **{
        f"{layout}_{kind}": lambda X, _, name=f"{layout}_{kind}": getattr(scipy.sparse, name)(X)
        for layout in ("csr", "csc", "coo")
        for kind in ("array", "matrix")
    },
}


@each([ALL[0], ALL[4]])
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_any_container_gives_the_same_fit_and_stays_unchanged(tmp_path, model, container):
    X, y = dirty(model)
    held = CONTAINERS[container](X.copy(), tmp_path)
    targets = y.copy()
    assert same(model, output(model, held, targets), output(model, X, y))
    assert np.allclose(robust_mean(held, 0.1), robust_mean(X, 0.1))
    assert np.array_equal(held.toarray() if scipy.sparse.issparse(held) else held, X)
    assert np.array_equal(targets, y)


def test_bool_columns_and_string_labels():
    X, y = classification()
    words = np.array(["no", "yes"])
    found = RobustClassifier().fit(X > 0, pd.Series(words[y])).predict(X > 0)
    assert np.array_equal(found, words[RobustClassifier().fit(1.0 * (X > 0), y).predict(X > 0)])


@each([ALL[0], ALL[5]])
def test_a_sparse_table_is_never_densified(rng, model):
    n, dim = 5000, 8000
    entries = rng.random(10 * n), (np.arange(10 * n) // 10, rng.integers(dim, size=10 * n))
    X = scipy.sparse.coo_array(entries, (n, dim))
    y = np.sign(X @ rng.standard_normal(dim))
    model = clone(model).set_params(alpha=0.01)
    assert peak_bytes(lambda: (model.fit(X, y), robust_mean(X, 0.1))) < 8 * n * dim / 10


@each([ALL[0], ALL[4]])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_value_that_is_not_finite_is_named(model, value, word):
    X, y = dirty(model)
    holed, y = X.copy(), y.astype(float)
    holed[[9, 7, 7], [0, 3, 2]] = value
    with pytest.raises(ValueError, match=f"X contains {word} at row 7, column 2"):
        clone(model).fit(holed, y)
    y[5] = value
    with pytest.raises(ValueError, match=f"y contains {word} at row 5"):
        clone(model).fit(X, y)


@each(ALL)
@pytest.mark.parametrize("size", [1e8, 1e30, 1e155, 1e300])
@pytest.mark.parametrize("columns", [[0], [0, 1, 2, 3]])
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_huge_rows_give_the_clean_answer(rng, model, size, columns):
    X, y = (part[40:] for part in dirty(model))
    bad = X[:40].copy()
    bad[:, columns] = size * rng.choice([-1, 1], (40, len(columns)))
    labels = y[:40] if isinstance(model, RobustClassifier) else np.full(40, size)
    found = output(model, np.vstack([X, bad]), np.append(y, labels), at=X)
    assert np.allclose(
        found, output(clone(model).set_params(epsilon=0), X, y), rtol=0.02, atol=0.02
    )


def test_a_large_table_is_not_copied():
    X, y = regression(200_000, 100)
    y[::20] += 20
    assert peak_bytes(lambda: RobustRegressor().fit(X, y)) < X.nbytes / 2


def test_the_quantile_loss_takes_memory_linear_in_a_million_rows():
    X, y = regression(1_000_000, 2)
    model = RobustRegressor(loss="quantile", quantile=0.9)
    assert peak_bytes(lambda: model.fit(X, y)) < 30 * y.nbytes
    assert np.mean(y < model.predict(X)) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("random_state", [3, None])
def test_a_seed_repeats_and_the_global_state_is_untouched(random_state):
    poisoned = adversaries.leverage_cluster(*regression(40_000), 0.1, spread=1, distance=1, shift=3)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model = RobustRegressor(random_state=random_state)
    first, second = (clone(model).fit(poisoned.X, poisoned.y).coef_ for _ in range(2))
    assert np.array_equal(first, second) == (random_state is not None)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@each([ALL[0], ALL[4]])
def test_bad_arguments_are_named(model):
    X, y = dirty(model)
    for epsilon in (-0.1, np.nan, 0.5):
        with pytest.raises(ValueError, match=rf"epsilon .* in \[0, 0.5\); got {epsilon}"):
            clone(model).set_params(epsilon=epsilon).fit(X, y)
    with pytest.raises(ValueError, match=r"0 sample.*minimum of 1"):
        clone(model).fit(X[:0], y[:0])
    with pytest.raises(ValueError, match=r"y must have shape \(400,\).*got \(399,\)"):
        clone(model).fit(X, y[1:])


def test_a_fit_that_does_not_converge_warns():
    X, y = regression(50)
    X *= [1e-7, 1, 1, 1e4]
    problem = CustomProblem(lambda w: np.sign(X @ w - y)[:, None] * X, *X.shape)
    with pytest.warns(ConvergenceWarning, match="stopped short of its optimum"):
        assert not screening(0).build().solve(problem).converged
