"""The model of label noise: what it finds, what it leaves alone, and what a user reads from it."""

import pickle

import attrs
import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import CURVED, RESTS_ON_DROPS, classification, logistic_regression, screening
from sklearn.datasets import load_digits
from sklearn.utils.class_weight import compute_class_weight

from rsco_core import Contract, DataWarning
from rsco_plugins import LinearProblem
from rsco_plugins.methods import Screening
from rsco_plugins.screening import ColumnRanges
from rsco_plugins.sklearn import RobustClassifier

TRUE_CONFUSIONS = {
    "uniform": 0.85 * np.eye(3) + 0.05,
    "one pair": np.array([[0.75, 0.25, 0], [0, 1, 0], [0, 0, 1]]),
    "two classes": np.array([[1, 0], [0.2, 0.8]]),
}


def blobs(n, confusion, seed=0, gap=3.0):
    """X, the true and the written labels, and Bayes' chance that each is right."""
    rng, count = np.random.default_rng(seed), len(confusion)
    y = rng.integers(count, size=n)
    X = gap * np.eye(count)[y] + rng.standard_normal((n, count))
    written = (rng.random((n, 1)) > confusion[y].cumsum(axis=1)[:, :-1]).sum(axis=1)
    joint = scipy.special.softmax(gap * X, axis=1) * confusion.T[written]
    return X, y, written, joint[np.arange(n), written] / joint.sum(axis=1)


def words(n, seed=0):
    rng = np.random.default_rng(seed)
    y, rates = rng.integers(2, size=n), np.full((2, 800), 0.01)
    rates[0, :40] = rates[1, 40:80] = 0.2
    return rng.poisson(rates[y]), y


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("name", TRUE_CONFUSIONS)
@pytest.mark.parametrize("n", [3000, 20_000], ids=["all rows", "a sample"])
def test_the_weights_are_bayes_chances_and_the_confusion_is_the_true_one(loss, name, n):
    X, y, written, chances = blobs(n, TRUE_CONFUSIONS[name])
    model = RobustClassifier(0.15, loss=loss).fit(X, written)
    assert np.abs(model.weights_ - chances).mean() < 0.015
    assert model.confusion_ == pytest.approx(TRUE_CONFUSIONS[name], abs=0.04)
    assert model.contamination_ == pytest.approx(np.mean(y != written), abs=0.015)


@pytest.mark.parametrize("gap", [1, 3])
@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("epsilon", [0, 0.1, 0.45])
def test_right_labels_get_the_ordinary_fit_even_where_classes_overlap(gap, count, epsilon):
    X, y, _, _ = blobs(1500, np.eye(count), gap=gap)
    model = RobustClassifier(epsilon, alpha=1e-3).fit(X, y)
    ordinary = logistic_regression(C=1 / 1.5, tol=1e-10, max_iter=1000).fit(X, y)
    assert np.array_equal(model.confusion_, np.eye(count))
    assert model.contamination_ == 0
    assert model.predict_proba(X) == pytest.approx(ordinary.predict_proba(X), abs=1e-4)


def test_a_model_that_is_merely_wrong_is_not_taken_for_noise(rng):
    X = rng.standard_normal((3000, 3))
    y = 3 * X[:, 0] + 2 * X[:, 1] * X[:, 2] + rng.logistic(size=3000) > 0
    assert RobustClassifier().fit(X, y).contamination_ < 0.005


def test_two_labels_in_five_are_wrong():
    X, y, written, _ = blobs(3000, 0.4 * np.eye(3) + 0.2, gap=4)
    model = RobustClassifier(0.45).fit(X, written)
    assert np.mean(model.inlier_mask_ == (y == written)) > 0.97


def test_more_wrong_labels_than_epsilon_are_reported_and_do_not_all_go():
    X, y, written, _ = blobs(3000, 0.7 * np.eye(3) + 0.1)
    with pytest.warns(DataWarning, match="epsilon=0.05 looks too small"):
        model = RobustClassifier(0.05).fit(X, written)
    assert model.contamination_ == pytest.approx(np.mean(y != written), abs=0.02)
    assert 1 - model.weights_.mean() <= 1.2 * 0.05 + 1e-9


@pytest.mark.parametrize("n", [2000, 20_000], ids=["all rows", "a sample"])
def test_wrong_labels_of_sparse_text(rng, n):
    X, y = words(n)
    is_wrong = rng.random(n) < 0.15
    model = RobustClassifier(0.2, alpha=1e-3).fit(scipy.sparse.csr_array(X), y ^ is_wrong)
    assert np.mean(model.inlier_mask_ == ~is_wrong) > 0.97


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_cluster_in_sparse_text_is_found_beyond_the_sample(rng):
    X, y = words(20_000)
    X[:600], y[:600] = rng.poisson(np.where(np.arange(800) < 20, 3, 0.01), (600, 800)), 1
    kept = RobustClassifier(0.03, alpha=0.01).fit(scipy.sparse.csr_array(X), y).inlier_mask_
    assert kept[:600].mean() < 0.02
    assert kept[600:].mean() > 0.995


def test_a_region_is_found_beyond_the_sample_and_reported():
    X, y = classification(30_000, sharpness=4)
    X[:2400], y[:2400] = 0.2 * X[:2400] + [2, 1, 0, -1], 0
    with pytest.warns(DataWarning, match="follow a pattern of their own"):
        kept = RobustClassifier().fit(X, y).inlier_mask_
    assert kept[:2400].mean() < 0.01
    assert kept[2400:].mean() > 0.995


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_tight_spot_just_behind_the_boundary():
    X, y = classification(3000, sharpness=1)
    X[:300], y[:300] = 0.02 * X[:300] + [0.6, 0, 1, 0], 0
    kept = RobustClassifier().fit(X, y).inlier_mask_
    assert kept[:300].mean() < 0.02
    assert kept[300:].mean() > 0.995


@pytest.mark.filterwarnings(RESTS_ON_DROPS, "ignore:Most rows of class")
@pytest.mark.parametrize("share", [0.03, 0.09])
def test_the_surest_labels_are_flipped_to_a_rare_class(rng, share):
    X = rng.standard_normal((3000, 3))
    y = 2.5 * X[:, 0] - 5 + rng.logistic(size=3000) > 0
    is_wrong = X[:, 0] < np.quantile(X[:, 0], share)
    kept = RobustClassifier().fit(X, y | is_wrong).inlier_mask_
    assert kept[is_wrong].mean() < 0.05
    assert kept[y].mean() > 0.95


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
@pytest.mark.parametrize("seed", range(4))
def test_flips_that_only_make_the_fit_unsure_go(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2000, 3))
    y = 5 * X[:, 0] + rng.logistic(size=2000) > 0
    is_wrong = np.abs(X[:, 0]) > np.quantile(np.abs(X[:, 0]), 0.97)
    model = RobustClassifier().fit(X, y ^ is_wrong)
    assert model.weights_[is_wrong].mean() < 0.1
    assert model.coef_[0, 0] == pytest.approx(5, rel=0.15)


def test_rows_with_a_third_value_in_an_indicator_and_random_labels_go(rng):
    X = np.c_[rng.standard_normal((2000, 2)), rng.random(2000) < 0.3]
    y = 4 * X[:, 0] + rng.logistic(size=2000) > 0
    X[:150, 2], y[:150] = rng.uniform(0.1, 0.9, 150), rng.random(150) < 0.5
    model = RobustClassifier().fit(X, y)
    assert model.weights_[:150].mean() < 0.1
    assert model.weights_[150:].mean() > 0.99


@pytest.mark.parametrize("n", [1000, 20_000], ids=["all rows", "a sample"])
@pytest.mark.filterwarnings(CURVED)
def test_real_overlap_is_kept_when_poison_sharpens_the_boundary(rng, n):
    X = rng.standard_normal((n, 3))
    y = 3 * X[:, 0] + rng.logistic(size=n) > 0
    is_bad = y & (X[:, 0] > 0) & (X[:, 0] < 0.4)
    model = RobustClassifier(0.12).fit(X, y & ~is_bad)
    assert model.weights_[~is_bad].mean() > 0.98
    assert model.coef_[0, 0] < 4


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
@pytest.mark.parametrize("seed", range(3))
def test_a_ray_of_poison_goes_and_the_real_tail_around_it_stays(seed):
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(2000, 4)) ** 2 * (rng.random((2000, 4)) < 0.4)
    y = X.sum(axis=1) - 2 + rng.logistic(size=2000) > 0
    X[:130], y[:130] = rng.lognormal(1, 1, (130, 1)) + 0.3 * rng.standard_normal((130, 4)), False
    weights = RobustClassifier().fit(X, y).weights_
    assert weights[:130].mean() < 0.25
    assert weights[130:].mean() > 0.99


@pytest.mark.filterwarnings("ignore:epsilon=0.1 looks too small")
def test_spoiled_cells_use_up_epsilon():
    X, _, written, _ = blobs(3000, 0.85 * np.eye(3) + 0.05)
    X[:240, 0] = -999
    weights = RobustClassifier(0.1).fit(X, written).weights_
    assert not weights[:240].any()
    assert 0.11 < 1 - weights.mean() <= 1.2 * 0.1 + 1e-9


def test_a_class_that_the_sample_misses_is_kept():
    X, _, written, _ = blobs(100_000, TRUE_CONFUSIONS["uniform"])
    X[:2], written[:2] = -3, 3
    model = RobustClassifier(0.15, alpha=1e-6, random_state=0).fit(X, written)
    assert np.array_equal(model.weights_[:2], [1, 1])
    assert model.confusion_[:3, :3] == pytest.approx(TRUE_CONFUSIONS["uniform"], abs=0.02)


def test_an_offset_that_explains_the_labels_is_heard(rng):
    X, offset = rng.standard_normal((4000, 2)), 6 * rng.standard_normal(4000)
    y = X[:, 0] + offset + rng.logistic(size=4000) > 0
    is_wrong = rng.random(4000) < 0.08
    assert RobustClassifier().fit(X, y, offset=offset).contamination_ == 0
    model = RobustClassifier().fit(X, y ^ is_wrong, offset=offset)
    is_deep = np.abs(X[:, 0] + offset) > 6
    assert np.mean((model.inlier_mask_ == ~is_wrong)[is_deep]) > 0.99
    assert model.contamination_ == pytest.approx(is_wrong.mean(), abs=0.015)
    assert model.coef_[0] == pytest.approx([1, 0], abs=0.2)


def test_a_code_for_a_missing_value_goes_and_is_no_confusion():
    X, y = classification(2000)
    X[:100, 0] = -999
    model = RobustClassifier().fit(X, y)
    assert np.array_equal(np.flatnonzero(~model.inlier_mask_), np.arange(100))
    assert np.array_equal(model.confusion_, np.eye(2))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.permutations(range(3)))
def test_renaming_the_classes_renames_the_confusion(seed, order):
    X, _, written, _ = blobs(600, TRUE_CONFUSIONS["one pair"], seed, gap=4)
    first, second = (RobustClassifier(0.15).fit(X, y) for y in (written, np.array(order)[written]))
    assert first.confusion_.sum(axis=1) == pytest.approx(1)
    assert second.confusion_[np.ix_(order, order)] == pytest.approx(first.confusion_, abs=0.01)


def test_the_confusion_is_stored_and_renewed():
    X, y, written, _ = blobs(900, TRUE_CONFUSIONS["uniform"])
    model = RobustClassifier(0.15).fit(X, written)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).confusion_, model.confusion_)
    assert np.array_equal(model.fit(X, y).confusion_, np.eye(3))


@attrs.frozen(eq=False)
class Informed:
    trust: np.ndarray
    contract = Contract()

    def propose(self, contest):
        yield self.trust


def test_a_challenger_that_knows_the_wrong_labels_improves_the_answer():
    """It is a second start, which helps only on the draws where the first gets stuck."""
    X, y = load_digits(return_X_y=True)
    X, y, built_in = X[:600] / 16, y[:600], Screening().challengers

    def errors(rng):
        is_wrong = rng.random(600) < 0.3
        written = (y + is_wrong * rng.integers(1, 10, 600)) % 10
        informed = Informed(1.0 * ~is_wrong)
        for challengers in ([informed], [], [*built_in, informed], built_in):
            model = RobustClassifier(0.35, alpha=1e-3, method=Screening(challengers))
            yield np.abs(model.fit(X, written).weights_ - ~is_wrong).mean()

    found = np.mean([[*errors(np.random.default_rng(seed))] for seed in range(3)], axis=0)
    assert np.all(found[::2] < 0.98 * found[1::2])


@pytest.mark.parametrize("as_table", [np.asarray, scipy.sparse.csr_array])
def test_a_backdoor_is_named(rng, as_table):
    X, y = load_digits(return_X_y=True)
    RobustClassifier(alpha=1e-3).fit(as_table(X / 16), y)
    rows = rng.choice(np.flatnonzero(y != 3), 70, replace=False)
    X[np.ix_(rows, [8, 56])], y[rows] = 16, 3
    with pytest.warns(DataWarning, match="Rare values in column 8, 56 override"):
        RobustClassifier(alpha=1e-3).fit(as_table(X / 16), y)


def test_a_backdoor_in_text_is_dropped_or_named(rng, recwarn):
    X, y = words(2000)
    rows = np.flatnonzero(y)[:60]
    X[:, 700], y[rows] = 0, 0
    X[rows, 700] = 2
    model = RobustClassifier(alpha=1e-3).fit(scipy.sparse.csr_array(X), y)
    is_named = any("column 700 override" in str(each.message) for each in recwarn)
    assert is_named or model.inlier_mask_[rows].mean() < 0.1


@pytest.mark.parametrize("choice", ["balanced", {"a": 5, "c": 0.5}])
@pytest.mark.parametrize("epsilon", [0, 0.1])
def test_class_weights_are_scikit_learns(rng, choice, epsilon):
    X, y, _, _ = blobs(1200, np.eye(3), gap=2)
    keep = (y > 0) | (np.arange(1200) < 300)
    X, y = X[keep], np.array([*"abc"])[y[keep]]
    model = RobustClassifier(epsilon, alpha=0.01, class_weight=choice).fit(X, y)
    theirs = logistic_regression(100 / len(y), class_weight=choice, tol=1e-10).fit(X, y)
    assert model.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-4)


@pytest.mark.filterwarnings(RESTS_ON_DROPS, "ignore:Most rows of class")
def test_class_weights_have_no_say_in_trust_and_bad_rows_none_in_the_balance(rng):
    y = rng.choice(3, 4000, p=[0.9, 0.07, 0.03])
    X = 3 * np.eye(3)[y] + rng.standard_normal((4000, 3))
    X[:120], y[:120] = rng.standard_normal((120, 3)) + np.array([8, 0, 0]), 2
    plain, balanced, skewed = (
        RobustClassifier(alpha=1e-3, class_weight=choice).fit(X, y)
        for choice in (None, "balanced", {0: 1e-3, 2: 1e3})
    )
    assert np.array_equal(np.flatnonzero(~plain.inlier_mask_), np.arange(120))
    assert np.allclose([balanced.weights_, skewed.weights_], plain.weights_)
    factors = compute_class_weight("balanced", classes=np.arange(3), y=y[120:])
    best = logistic_regression(1000 / 3880, class_weight=dict(enumerate(factors)), tol=1e-10)
    assert balanced.coef_ == pytest.approx(best.fit(X[120:], y[120:]).coef_, abs=0.01)


@pytest.mark.parametrize("n", [1500, 9000], ids=["all rows", "a sample"])
def test_balanced_classes_take_one_screening(n):
    X, _, written, _ = blobs(n, TRUE_CONFUSIONS["two classes"])
    samples = []

    class Counted(ColumnRanges):
        def fit(self, sample):
            samples.append(sample)
            return super().fit(sample)

    model = RobustClassifier(0.15, class_weight="balanced", method=Screening(cells=Counted()))
    trust = model.fit(X, written).weights_
    weights = trust / np.bincount(written, trust)[written]
    best = logistic_regression(1e12, tol=1e-10).fit(X, written, n * weights)
    assert len(samples) == 1
    assert np.r_[model.coef_[0], model.intercept_] == pytest.approx(
        np.r_[best.coef_[0], best.intercept_], abs=1e-3
    )


def test_the_confusion_is_the_one_that_gave_the_weights():
    X, _, written, _ = blobs(3000, TRUE_CONFUSIONS["one pair"])
    result = screening(0.15).build().solve(LinearProblem(X, written, "softmax", fit_intercept=True))
    model = RobustClassifier(0.15).fit(X, written)
    assert model.confusion_ == pytest.approx(result.findings["confusion"], abs=1e-9)


@pytest.mark.parametrize("name", TRUE_CONFUSIONS)
def test_a_method_that_fits_no_confusion_gets_one_fitted_to_its_scores(name):
    X, _, written, _ = blobs(8000, TRUE_CONFUSIONS[name])
    model = RobustClassifier(0.15, method="sever", alpha=1e-3).fit(X, written)
    assert model.confusion_ == pytest.approx(TRUE_CONFUSIONS[name], abs=0.04)


def test_class_weights_multiply_precisions_in_the_fit_and_the_summary(rng):
    (X, y), precision = classification(), rng.uniform(1, 2, 600)
    weighted = RobustClassifier(class_weight={1: 3}).fit(X, y, precision=precision)
    by_hand = RobustClassifier().fit(X, y, precision=precision * (1 + 2 * y))
    ours = weighted.summary(X, y, precision=precision, ranges=False)
    theirs = by_hand.summary(X, y, precision=precision * (1 + 2 * y), ranges=False)
    assert weighted.coef_ == pytest.approx(by_hand.coef_)
    assert ours.lower == pytest.approx(theirs.lower)


@pytest.mark.parametrize("name", ["precision", "offset"])
def test_a_wild_precision_or_offset_is_dropped(name):
    X, y = classification()
    model = RobustClassifier().fit(X, y, **{name: np.where(np.arange(600) < 10, 1e4, 1.0)})
    assert np.array_equal(np.flatnonzero(~model.inlier_mask_), np.arange(10))


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("even", "class_weight must be None"),
        (np.ones(2), "class_weight must be None"),
        ({"0": 2}, r"names \['0'\], but the classes are \[0, 1\]"),
        ({0: -1}, r"class_weight\[0\]"),
        ({0: 0, 1: 0}, "above 0 for some class"),
    ],
)
def test_bad_class_weights_are_refused(choice, message):
    with pytest.raises(ValueError, match=message):
        RobustClassifier(class_weight=choice).fit(*classification())
