"""The interval for the share of bad rows."""

import pickle

import numpy as np
import pytest
import scipy
from samples import RESTS_ON_DROPS, ROOT, classification, regression

from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

pytestmark = pytest.mark.filterwarnings(RESTS_ON_DROPS)


@pytest.mark.parametrize("n", [1000, 30_000], ids=["all rows", "a sample"])
def test_gross_errors_have_about_a_binomial_s_interval(n):
    X, y = regression(n)
    y[: n // 20] += 20
    lower, upper = RobustRegressor().fit(X, y).contamination_interval_
    exact = scipy.stats.binomtest(n // 20, n).proportion_ci()
    assert 0.025 < lower < exact.low + 0.002
    assert exact.high - 0.002 < upper < 0.075


@pytest.mark.parametrize("share", [0, 0.09])
def test_it_covers_flips_that_overlap_hides(share):
    hits, unseen = 0, 0
    for seed in range(20):
        X, y = classification(1000, sharpness=1, seed=seed)
        y ^= np.random.default_rng(100 + seed).random(1000) < share
        model = RobustClassifier(0.15).fit(X, y)
        lower, upper = model.contamination_interval_
        assert 0 <= lower <= model.contamination_ <= upper <= 1
        hits, unseen = hits + (lower <= share <= upper), unseen + (model.contamination_ == 0)
    assert hits >= 17
    assert unseen >= 10


def test_it_is_narrow_where_the_classes_are_sharp():
    X, y = classification(3000, sharpness=10)
    y[::20] ^= 1
    lower, upper = RobustClassifier().fit(X, y).contamination_interval_
    assert 0.02 < lower < 0.05 < upper < 0.08


def test_a_method_that_cannot_tell_gives_what_the_user_said():
    X, y = regression()
    assert RobustRegressor(0).fit(X, y).contamination_interval_ == (0, 0)
    model = RobustRegressor(0.05, method="sever").fit(X, y)
    assert model.contamination_interval_ == (0, max(0.05, model.contamination_))


def test_a_model_of_an_earlier_release_has_none():
    stored = pickle.loads((ROOT / "tests/release/pickles/0.3.0.pickle").read_bytes())
    with pytest.raises(AttributeError, match=r"contamination_interval_.*again"):
        _ = stored["models"][0][0].contamination_interval_
