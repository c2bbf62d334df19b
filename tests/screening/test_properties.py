"""What holds of screening for any table, and what it says about a table."""

import warnings
from typing import ClassVar

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import CURVED, RESTS_ON_DROPS, classification, distance, regression, screening, truth
from sklearn.linear_model import LinearRegression

from rsco_core import Contract, DataWarning, MeanEstimate, testing
from rsco_plugins import LeastSquares, LinearProblem, adversaries
from rsco_plugins.data_warnings import IgnoredChallengerWarning
from rsco_plugins.methods import Screening
from rsco_plugins.projectors import Ball
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

seeds = st.integers(0, 10**6)


@settings(max_examples=25)
@given(seeds, st.floats(0.02, 0.49), st.sampled_from(["X", "y", "both"]), st.floats(0, 2))
def test_rows_that_move_further_out_do_bounded_harm(seed, epsilon, moved, raggedness):
    rng, (X, y) = np.random.default_rng(seed), regression(400, 3, seed=seed)
    count = int(epsilon * 400)
    direction = rng.standard_normal(4) * [moved != "y", moved != "y", moved != "y", moved != "X"]
    offsets = direction * rng.lognormal(0, raggedness, (count, 1))
    clean = LinearRegression().fit(X[count:], y[count:])
    for length in (1e3, 1e9, 1e100):
        table = np.c_[X, y]
        table[:count] += length * offsets
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = RobustRegressor(epsilon).fit(table[:, :3], table[:, 3])
        w = [*model.coef_, model.intercept_]
        # The clean fit's own error can be as large. A model of zeros is 1.5 away.
        assert distance(w, [*clean.coef_, clean.intercept_]) < 0.1


@settings(max_examples=15)
@given(seeds, st.floats(0.5, 4), st.floats(1, 8), st.booleans())
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_order_of_the_rows_does_not_matter(seed, far, shift, of_labels):
    options = {"distance": far, "spread": 0.5, "seed": seed}
    if of_labels:
        model = RobustClassifier()
        bad = adversaries.mislabelled_cluster(*classification(400, seed=seed), 0.1, **options)
    else:
        model = RobustRegressor()
        bad = adversaries.leverage_cluster(*regression(400, seed=seed), 0.1, shift=shift, **options)
    order = np.random.default_rng(seed).permutation(400)
    weights = model.fit(bad.X, bad.y).weights_
    assert np.allclose(model.fit(bad.X[order], bad.y[order]).weights_, weights[order], atol=1e-3)


@attrs.frozen
class Proposing:
    proposal: object
    contract: ClassVar[Contract] = Contract()

    def propose(self, contest):
        yield self.proposal(contest)


def solved(X, y, *extra):
    method = Screening(challengers=(*Screening().challengers, *extra))
    return screening().method(method).build().solve(LeastSquares(X, y, fit_intercept=True))


@pytest.mark.filterwarnings("ignore::rsco_core.DataWarning")
def test_rounds_that_reach_one_answer_challenge_it_once():
    spared = 0
    for seed in range(8):
        rng, asked = np.random.default_rng(seed), []
        X = rng.standard_normal((300, 30))
        y = X[:, 0] + rng.lognormal(size=300) * (1 + X[:, 1] ** 2) + 500 * (np.arange(300) < 15)

        def note(contest, asked=asked):
            asked.append(contest.trust.tobytes())
            return contest.trust

        rounds = len(solved(X, y, Proposing(note)).history) - 1
        assert len(set(asked)) == len(asked)
        spared += rounds > len(asked)
    assert spared


@settings(max_examples=10)
@given(seeds, st.sampled_from([0.0, 0.1]), st.floats(0, 1))
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_challenger_that_proposes_nonsense_changes_nothing(seed, share, density):
    bad = adversaries.leverage_cluster(*regression(seed=seed), share, seed=seed)
    nonsense = [
        Proposing(lambda contest: 1.0 * (contest.rng.random(600) < density)),
        Proposing(lambda contest: 1.0 * bad.bad),
        Proposing(lambda contest: contest.rng.random(600)),
    ]
    assert np.allclose(solved(bad.X, bad.y, *nonsense).w, solved(bad.X, bad.y).w, atol=1e-9)


@pytest.mark.parametrize("proposal", [np.full(600, np.nan), np.ones(3), np.full(600, -1)])
def test_a_malformed_proposal_is_reported_and_ignored(proposal):
    X, y = regression()
    with pytest.warns(IgnoredChallengerWarning, match="challenger Proposing was ignored"):
        assert np.array_equal(solved(X, y, Proposing(lambda contest: proposal)).w, solved(X, y).w)


@settings(max_examples=15)
@given(seeds, st.floats(0.3, 3), st.floats(1, 10))
@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_margin_bounds_the_regret_to_a_proposed_fit(seed, far, shift):
    X, y = regression(seed=seed)
    bad = adversaries.leverage_cluster(X, y, 0.1, distance=far, shift=shift, spread=1, seed=seed)
    result, clean = solved(bad.X, bad.y, Proposing(lambda contest: 1.0 * ~bad.bad)), ~bad.bad
    A, b, trust = np.c_[X, np.ones(600)][clean], y[clean], result.weights[clean]
    best = np.linalg.lstsq(A, b, rcond=None)[0]
    regrets = ((A @ result.w - b) ** 2 - (A @ best - b) ** 2) / 2
    assert np.average(regrets, weights=trust) <= result.constants["margin"] + 1e-9
    lost = 1 - trust.mean()
    bound = result.constants["margin"] + regrets.std() * np.sqrt(lost / (1 - lost))
    assert regrets.mean() <= bound + 1e-9  # If all clean rows are kept, the two can be equal.


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
@pytest.mark.filterwarnings(CURVED)
def test_a_good_challenger_improves_the_fit():
    X, y = regression(600)
    X[:55], y[:55] = 0.1 * X[:55] + 2 * np.sign(truth(4)), 0
    informed = Proposing(lambda contest: 1.0 * (np.arange(600) >= 55))
    alone, helped = (RobustRegressor(method=Screening(c)).fit(X, y) for c in ([], [informed]))
    assert distance(helped.coef_, truth(4)) < 0.1 < 0.5 < distance(alone.coef_, truth(4))


def test_the_margin_holds_for_a_loss_that_can_be_negative():
    class Tilted:
        def values(self, z, y):
            return (z - y) ** 2 / 2 - 7 * (z - y)

        def slopes(self, z, y):
            return z - y - 7

        def curvatures(self, z, y):
            return np.ones_like(z)

    X, y = regression()
    y[:40] += 1  # Too little to be found, so there is a gap to bound.
    A, real = np.c_[X, np.ones(600)], np.arange(600) >= 40
    method = Screening([*Screening().challengers, Proposing(lambda contest: 1.0 * real)])
    result = screening().method(method).build().solve(LinearProblem(A, y, Tilted()))
    best = np.linalg.lstsq(A[real], y[real] + 7, rcond=None)[0]
    gaps = Tilted().values(A @ result.w, y) - Tilted().values(A @ best, y)
    assert 0 < np.average(gaps, weights=result.weights * real) <= result.constants["margin"]


def test_an_estimator_shows_the_margin():
    X, y = regression()
    margin = solved(X, y).constants["margin"]
    assert f"= {margin:.3g};" in str(RobustRegressor().fit(X, y).guarantee_)


@pytest.mark.parametrize("challenger", Screening().challengers)
def test_the_built_in_challengers_conform(challenger):
    testing.check_challenger(challenger)


def test_the_kit_refuses_a_proposal_of_the_wrong_shape():
    with pytest.raises(AssertionError, match=r"proposed shape \(3,\)"):
        testing.check_challenger(Proposing(lambda contest: np.ones(3)))


def test_challengers_go_by_name():
    assert Screening(["trimming", "leverage", "clusters", "gradient-filter"]) == Screening()
    with pytest.raises(ValueError, match="Did you mean 'trimming'"):
        Screening(["triming"])


def test_an_estimator_that_knows_the_poison_changes_the_fit():
    @attrs.frozen
    class Informed:
        contract: ClassVar[Contract] = Contract()

        def estimate(self, gradients, facts, rng):
            kept = 1.0 * (np.arange(600) >= 60)
            return MeanEstimate(gradients.weighted_sum(kept / kept.sum()), kept)

    X, y = regression()
    y[:60] += 1.2  # Too little to stand apart.
    assert RobustRegressor().fit(X, y).inlier_mask_[:60].mean() > 0.9
    assert not RobustRegressor(estimator=Informed()).fit(X, y).inlier_mask_[:60].any()


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_loss_need_not_be_zero_at_a_perfect_prediction(rng):
    class Unnormalized:
        def values(self, z, y):
            return np.exp(z) - y * z

        def slopes(self, z, y):
            return np.exp(z) - y

    X = rng.standard_normal((800, 2))
    y = rng.poisson(np.exp(1 + X[:, 0] / 2)) + 200 * (np.arange(800) < 60)
    result = screening().build().solve(LinearProblem(X, y, Unnormalized(), fit_intercept=True))
    assert np.flatnonzero(result.weights < 0.5).tolist() == list(range(60))


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_each_round_is_a_step():
    bad = adversaries.leverage_cluster(*regression(), 0.1)
    first, last = solved(bad.X, bad.y).history
    assert (first.index, first.kept, last.index) == (1, pytest.approx(0.9), last.total)


@pytest.mark.parametrize("share", [0.14, 0.16, 0.3])
def test_more_dirt_than_epsilon_is_reported(share):
    X, y = regression(1000)
    y[: int(1000 * share)] += 100
    with pytest.warns(DataWarning, match=f"epsilon=0.1 looks too small: {share:.0%} of the rows"):
        RobustRegressor().fit(X, y)


def test_a_gross_error_among_too_few_rows_is_reported():
    with pytest.warns(DataWarning, match="less than one row.*raise epsilon to 0.15"):
        model = RobustRegressor().fit(np.c_[1:8], [2.1, 3.9, 6, 8.2, 9.9, 12, 140])
    assert model.weights_.all()


def test_a_class_that_is_mostly_dropped_is_reported(rng):
    X = rng.standard_normal((2000, 2))
    y = 1 * (X[:, 0] + 0.3 * rng.standard_normal(2000) > 2)
    X[:150], y[:150] = X[:150] - [12, 0], 1
    with pytest.warns(DataWarning, match="Most rows of class number 1"):
        RobustClassifier().fit(X, y)


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_a_level_of_wild_rows_is_named_and_moves_nothing_else(rng):
    X, y = regression(1000)
    y[:80] += 1000 * rng.lognormal(size=80)
    with pytest.warns(DataWarning, match="Most rows with a 1 in column 4"):
        model = RobustRegressor().fit(np.c_[X, np.arange(1000) < 80], y)
    clean = RobustRegressor(0).fit(X[80:], y[80:])
    assert np.allclose(model.predict(np.c_[X, np.zeros(1000)]), clean.predict(X), atol=0.02)
    assert model.inlier_mask_[:80].mean() < 0.1
    assert model.inlier_mask_[80:].all()


def test_a_level_that_is_mostly_dropped_is_reported(rng):
    X, y = regression(1000)
    y[:40] += 1000 * rng.standard_normal(40)
    with pytest.warns(DataWarning, match="Most rows with a 1 in column 4"):
        RobustRegressor().fit(np.c_[X, np.arange(1000) < 60], y)


def test_the_check_gives_a_challenger_a_table():
    def by_refit(contest):
        problem = contest.problem
        lengths = np.abs(problem.features.project(np.ones(problem.dim)) + problem.cells()[:, 0])
        trust = contest.without(contest.trust, lengths, 1.0)
        w = problem.fit(trust, Ball(10), contest.w).w
        assert problem.losses(w) == pytest.approx(contest.misfits(trust), abs=1e-4)
        return trust

    testing.check_challenger(Proposing(by_refit))
