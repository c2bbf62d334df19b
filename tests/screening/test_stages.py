"""The four stages as components: chosen, checked, explained and replaced one at a time."""

import functools
import pickle

import attrs
import dask.array
import numpy as np
import pytest
import scipy
from samples import (
    RESTS_ON_DROPS,
    KeepsAll,
    all_rows,
    classification,
    distance,
    location,
    regression,
    screening,
    truth,
)
from sklearn.linear_model import LinearRegression

from rsco_core import (
    AssumptionError,
    CellFlags,
    CellModel,
    Contract,
    DataWarning,
    PluginError,
    Provision,
    Requirement,
    Screened,
    Start,
    testing,
)
from rsco_plugins import CustomProblem, LeastSquares, Logistic
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.methods import Screening
from rsco_plugins.screening import (
    AutoOutliers,
    AutoSearch,
    ColumnRanges,
    DroppedTotal,
    LabelNoise,
    MinimaxRegret,
    MislabelledRegions,
    ResidualMixture,
)
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

pytestmark = pytest.mark.filterwarnings(RESTS_ON_DROPS)

OF_A_REGRESSION = Contract(
    [Requirement(name, of_problem=True) for name in ("features", "residuals")]
)


def solver(**stages):
    return screening().method(Screening(**stages)).build()


def dirty(n=600):
    X, y = regression(n)
    y[: n // 20] += 30
    return X, y


def flipped(n=2000):
    X, y = classification(n, sharpness=8)
    return X, y ^ (np.arange(n) < n // 20)


def near(w, limit, block):
    return 1.0 * (np.abs(block.targets - block.predictions(w)) < limit)


@attrs.frozen
class FixedCut:
    """An outlier model that knows the noise level."""

    contract = Contract([*OF_A_REGRESSION.requires, Requirement("noise_level")])

    def fit(self, sample, cells, start):
        rule = functools.partial(near, start.fit.w, 5 * sample.facts["noise_level"])
        return Screened(rule(sample.problem), rule)

    def reasons(self, findings, block, w, names):
        return [(row, "it is off") for row in range(block.n_samples)]


def sevens(block):
    return CellFlags(np.zeros(block.n_samples, bool), np.argwhere(block.cells() == 7))


@attrs.frozen
class Sevens:
    """A cell screen that knows a code."""

    contract = Contract([Requirement("features", of_problem=True)])

    def fit(self, sample):
        return CellModel(sevens(sample.problem), sevens)

    def reasons(self, findings, block, w, names):
        return [(row, f"{names[at]} is the code") for row, at in sevens(block).outlying]


@attrs.frozen
class TrimOnce:
    contract = Contract()

    def search(self, sample, cells, reweight):
        first = sample.fit_one(sample.everyone)
        (start,) = sample.fit([sample.without(first.trust, first.misfits)], [first])
        sample.report(start)
        return reweight(Start(start))


@attrs.frozen
class MeanDropped:
    contract = OF_A_REGRESSION

    def measure(self, sample, cells, answer, fit):
        return {}

    def tally(self, measured, block, w, trust):
        return np.array([block.features.sample_weight * (1 - trust) @ block.targets])

    def warnings(self, measured, means, conclusion):
        yield DataWarning(f"{means[0] / (1 - conclusion.kept):.9f}")


def test_the_stages_of_a_stranger_conform():
    testing.check_cell_screen(Sevens())
    testing.check_group_search(TrimOnce())
    testing.check_outlier_model(FixedCut(), noise_level=1)
    testing.check_diagnostic(MeanDropped())


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array, dask.array.from_array])
@pytest.mark.parametrize("n", [600, 20_000], ids=["all rows", "a sample"])
def test_an_outlier_model_and_a_diagnostic_see_all_rows(store, n):
    X, y = dirty(n)
    method = Screening(outliers=FixedCut(), diagnostics=MeanDropped())
    model = RobustRegressor(method=method, assumptions={"noise_level": 1})
    with pytest.warns(DataWarning) as caught:
        model.fit(store(X), y)
    assert [float(str(each.message)) for each in caught] == pytest.approx([y[: n // 20].mean()])
    assert np.allclose(model.coef_, LinearRegression().fit(X[n // 20 :], y[n // 20 :]).coef_)
    assert model.contamination_ == pytest.approx(0.05)
    report = pickle.loads(pickle.dumps(model)).report(store(X), y)
    assert (sorted(report.index), {*report["reason"]}) == ([*range(n // 20)], {"it is off"})


@pytest.mark.parametrize("n", [600, 20_000], ids=["all rows", "a sample"])
def test_a_cell_screen_decides_the_flags_and_gives_its_reasons(n):
    X, y = regression(n)
    X[:, 1] *= 5
    X[:20, 1], X[20, 2] = -7, 1000
    y = X @ truth(4) + 0.5 * np.sin(np.arange(n))
    X[:20, 1] = 7
    model = RobustRegressor(method=Screening(cells=Sevens())).fit(X, y)
    assert model.report(X, y)["reason"].to_dict() == dict.fromkeys(range(20), "x1 is the code")
    assert RobustRegressor().fit(X, y).report(X, y)["reason"][20].startswith("x2 is 1000")


@pytest.mark.parametrize(("kind", "make"), [(RobustRegressor, dirty), (RobustClassifier, flipped)])
def test_a_search_works_with_either_built_in_outlier_model(kind, make):
    X, y = make()
    ours, usual = (kind(method=Screening(search=s)).fit(X, y) for s in (TrimOnce(), "auto"))
    assert np.mean(ours.inlier_mask_ == usual.inlier_mask_) > 0.995
    assert ours.contamination_ == pytest.approx(0.05, abs=0.01)


def test_a_search_can_be_removed_alone():
    X, y = dirty()
    model = RobustRegressor(method=Screening(search=KeepsAll())).fit(X, y)
    assert np.allclose(model.coef_, LinearRegression().fit(X, y).coef_)


def test_the_margin_covers_the_proposals_that_a_stranger_asks_for():
    class Asks(KeepsAll):
        def search(self, sample, cells, reweight):
            sample.proposals(sample.contest(sample.fit_one(sample.everyone), 1.0))
            return super().search(sample, cells, reweight)

    X, y = dirty()
    result = solver(search=Asks()).solve(LeastSquares(X, y, fit_intercept=True))
    losses = (np.c_[X, np.ones(600)] @ np.c_[result.w, np.r_[truth(4), 0]] - y[:, None]) ** 2 / 2
    assert 1 < np.mean(losses[30:, 0] - losses[30:, 1]) < result.constants["margin"] + 0.01


@pytest.mark.parametrize(
    ("problem", "search", "outliers"),
    [
        (LeastSquares(*dirty()), "minimax-regret", "residual-mixture"),
        (location(dirty()[1][:, None]), "minimax-regret", "residual-mixture"),
        (Logistic(*flipped()), "mislabelled-regions", "label-noise"),
        (Logistic(*classification(100, 60), alpha=0.1), "harmful-clusters", "label-noise"),
    ],
)
def test_auto_is_the_stage_that_it_names(problem, search, outliers):
    auto, named = (s.solve(problem) for s in (solver(), solver(search=search, outliers=outliers)))
    assert np.array_equal(auto.weights, named.weights)
    assert auto.constants == named.constants
    assert all(f"'{name}'" in solver().explain() for name in (search, outliers))


@pytest.mark.parametrize(
    ("option", "name", "problem", "message"),
    [
        ("outliers", "label-noise", LeastSquares(*dirty()), "offers labels, and this LeastSquares"),
        ("search", "harmful-clusters", LeastSquares(*dirty()), "labels, and this LeastSquares"),
        ("search", "mislabelled-regions", location(np.eye(3)), "labels, and this CustomProblem"),
        ("outliers", "residual-mixture", Logistic(*flipped()), "residuals, and this Logistic"),
        ("search", "minimax-regret", Logistic(*flipped()), "residuals, and this Logistic"),
    ],
)
def test_a_wrong_pairing_names_both(option, name, problem, message):
    with pytest.raises(AssumptionError, match=f"'{name}' needs .*{message}") as caught:
        solver(**{option: name}).solve(problem)
    assert len(caught.value.unmet) == 1


def test_the_builder_checks_each_stage_by_name():
    with pytest.raises(AssumptionError) as caught:
        solver(outliers=FixedCut())
    (unmet,) = caught.value.unmet
    assert unmet.startswith("outlier model 'FixedCut' needs noise_level. State it")


def test_explain_names_each_part():
    text = solver(cells=Sevens(), search=MinimaxRegret(cap=7), diagnostics="backdoors").explain()
    for part in ("cell screen 'Sevens'", "group search 'minimax-regret'", "challenger 'trimming'"):
        assert f"{part}: a part of method 'screening'" in text
    assert "outlier model 'auto'" in text
    assert "diagnostic 'backdoors'" in text
    assert "cap=7" in text


@attrs.frozen
class Giver:
    def count(self, facts):
        return facts["n_samples"] / 50

    contract = Contract(provides=[Provision("batches", count)])

    def propose(self, contest):
        return []


@attrs.frozen
class Taker:
    seen: list = attrs.field(factory=list)
    contract = Contract([Requirement("batches")])

    def propose(self, contest):
        self.seen.append(contest.facts["batches"])
        return []


@attrs.frozen
class Wrapped:
    """An outlier model with another inside."""

    inner: object
    contract = Contract(provides=[Provision("lists_parts")])

    def parts(self):
        yield "outlier_model", self.inner

    def fit(self, sample, cells, start):
        return self.inner.fit(sample, cells, start)


def test_one_part_provides_for_another():
    solver(challengers=[taker := Taker(), Giver()]).solve(LeastSquares(*regression(600)))
    assert {*taker.seen} == {12}
    with pytest.raises(AssumptionError, match="challenger 'Taker' needs batches"):
        solver(challengers=[Taker()])


def test_a_part_of_a_part_is_checked_fed_and_heard():
    X, y = dirty()
    with pytest.raises(AssumptionError, match="'FixedCut' needs noise_level"):
        solver(outliers=Wrapped(FixedCut()))
    method = Screening(outliers=Wrapped(FixedCut()))
    model = RobustRegressor(method=method, assumptions={"noise_level": 1}).fit(X, y)
    assert {*model.report(X, y)["reason"]} == {"it is off"}


def test_a_part_of_no_known_kind_is_refused():
    class Misfiled(Wrapped):
        def parts(self):
            yield "outliers", self.inner

    with pytest.raises(PluginError, match=r"'Misfiled' lists a part of the kind 'outliers'"):
        solver(outliers=Misfiled(AutoOutliers()))


def test_a_method_that_wraps_screening_keeps_its_challengers_needs_and_its_texts():
    inner = Screening([Taker()])

    class Mine:
        contract, defaults, guarantee = inner.contract, inner.defaults, inner.guarantee

        def run(self, plan):
            outcome = inner.run(plan)
            assert all(text.startswith("The dropped rows") for text in outcome.warnings)
            return attrs.evolve(outcome, findings={"mine": np.ones(1)})

    X, y = dirty()
    with pytest.raises(AssumptionError, match="method 'Mine' needs batches"):
        RobustRegressor(method=Mine()).fit(X, y)
    model = RobustRegressor(method=Mine(), assumptions={"batches": 3}).fit(X, y)
    assert model.report(X, y)["reason"].str.contains("noise levels above").sum() == 30


def test_a_method_named_parts_means_nothing_unless_it_is_declared():
    class Splits(Giver):
        def parts(self, count):
            raise NotImplementedError

    assert RobustRegressor(method=Screening([Splits()])).fit(*regression()).converged_


def in_the_corner(block):
    return 1.0 * (block.cells()[:, 0] > 2)


@attrs.frozen
class RemovesTheCorner:
    rule: object
    contract = Contract()

    def search(self, sample, cells, reweight):
        removed = in_the_corner(sample.problem)
        return reweight(Start(sample.fit_one(1 - removed), removed, rule=self.rule))


@pytest.mark.parametrize("outliers", ["auto", FixedCut()])
@pytest.mark.parametrize("n", [600, 20_000], ids=["all rows", "a sample"])
def test_rows_that_a_search_removes_stay_out_under_any_outlier_model(outliers, n):
    problem = LeastSquares(*regression(n))
    method = Screening(search=RemovesTheCorner(in_the_corner), outliers=outliers)
    stated = {} if outliers == "auto" else {"noise_level": 1}
    result = screening().assume(**stated).method(method).build().solve(problem)
    assert np.array_equal(result.weights < 0.5, in_the_corner(problem))
    assert any("asked for no proposal" in caveat for caveat in result.guarantee.caveats)


def test_rows_that_are_removed_from_a_sample_need_a_rule():
    with pytest.raises(PluginError, match=r"RemovesTheCorner removed rows .* needs a rule"):
        solver(search=RemovesTheCorner(None)).solve(LeastSquares(*regression(7000)))


def test_a_remembered_fit_keeps_its_trust_when_the_caller_reuses_the_array():
    class Reuses(KeepsAll):
        def search(self, sample, cells, reweight):
            sample.fit_one(trust := sample.everyone.copy())
            trust[:20] = 0
            return Screened(sample.fit_one(sample.everyone).trust, all_rows)

    assert solver(search=Reuses()).solve(LeastSquares(*regression())).weights.all()


def by_loss(w, block):
    return 1.0 * (block.row_losses(block.predictions(w)) < 2)


def test_the_report_claims_no_group_for_a_strangers_outlier_model():
    class LossCut:
        contract = Contract()

        def fit(self, sample, cells, start):
            rule = functools.partial(by_loss, start.fit.w)
            return Screened(rule(sample.problem), rule)

    X, y = flipped()
    reasons = (
        RobustClassifier(method=Screening(outliers=LossCut())).fit(X, y).report(X, y)["reason"]
    )
    assert len(reasons) > 50
    assert reasons.str.fullmatch(r"y is \d, but rows like it are \d").all()


@pytest.mark.parametrize("epsilon", [0, 0.1])
def test_a_custom_problems_gradients_are_not_taken_at_a_zero_outside_the_domain(epsilon, rng):
    returns = rng.lognormal(0, 0.2, (300, 3))

    def gradients(w):
        assert w.any()
        return -returns / (returns @ w)[:, None]

    result = screening(epsilon).projector("simplex").build().solve(CustomProblem(gradients, 300, 3))
    assert result.w.sum() == pytest.approx(1)


def test_a_subclass_can_extend_the_contract():
    class Mine(Screening):
        @property
        def contract(self):
            return Contract([*super().contract.requires, Requirement("batches")])

    with pytest.raises(AssumptionError, match="method 'Mine' needs batches"):
        screening().method(Mine()).build()


def test_stages_go_by_name():
    assert Screening(cells="column-ranges", search="auto", outliers="auto") == Screening()
    assert Screening(diagnostics="dropped-total").diagnostics == (DroppedTotal(),)
    with pytest.raises(ValueError, match=r"Unknown outlier model.*Did you mean 'label-noise'"):
        Screening(outliers="label_noise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": MinimaxRegret}, "search must be .* GroupSearch"),
        ({"search": ResidualMixture()}, "search must be .* GroupSearch"),
        ({"cells": None}, "cells must be .* CellScreen"),
        ({"cells": ResidualMixture()}, "cells must be .* CellScreen"),
        ({"outliers": ColumnRanges()}, "outliers must be .* OutlierModel"),
        ({"diagnostics": [AutoSearch()]}, "diagnostics must be .* Diagnostic"),
        ({"diagnostics": None}, "diagnostics must be .* Diagnostic"),
    ],
)
def test_what_is_no_such_stage_is_refused(options, message):
    with pytest.raises(TypeError, match=message):
        Screening(**options)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (ColumnRanges, "outlying", "no"),
        (MinimaxRegret, "rounds", 0),
        (MinimaxRegret, "variance_ratio", 0.5),
        (MislabelledRegions, "boundary_share", 1),
        (ResidualMixture, "tail", 0),
        (LabelNoise, "highest_rate", 0.5),
        (LabelNoise, "penalty", np.nan),
    ],
)
def test_a_bad_constant_is_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


@pytest.mark.parametrize(("own", "of_the_run", "expected"), [(None, 3, 2), (1, 3, 1), (9, 1, 1)])
def test_a_search_keeps_to_the_fewer_of_its_own_rounds_and_the_runs(own, of_the_run, expected):
    class Credulous:
        """It takes the poison back, so the search is never content with a round."""

        contract = Contract()

        def fit(self, sample, cells, start):
            return Screened(sample.everyone, all_rows)

    bad = leverage_cluster(*regression(), 0.1, distance=3, shift=6)
    method = Screening(search=MinimaxRegret(rounds=own), outliers=Credulous(), diagnostics=())
    builder = screening().method(method).iterations(of_the_run)
    rounds = len(builder.build().solve(LeastSquares(bad.X, bad.y)).history) - 1
    assert min(rounds, 2) == expected


def changed(base, **changes):
    """A built-in stage whose answer is changed by these functions of it."""
    method = "search" if hasattr(base, "search") else "fit"

    def run(self, *arguments):
        found = getattr(base, method)(*arguments)
        return attrs.evolve(found, **{name: change(found) for name, change in changes.items()})

    return type("Faulty", (), {"contract": OF_A_REGRESSION, method: run})()


@pytest.mark.parametrize(
    ("option", "stage", "message"),
    [
        ("outliers", changed(AutoOutliers(), trust=lambda s: s.trust[1:]), "trust of shape"),
        ("outliers", changed(AutoOutliers(), trust=lambda s: s.trust * np.nan), "trust with NaN"),
        ("outliers", changed(AutoOutliers(), trust=lambda s: 0 * s.trust), "trusts no row"),
        ("outliers", changed(AutoOutliers(), rule=lambda s: lambda block: 1), "trust of int"),
        ("search", changed(AutoSearch(), chances=lambda s: 2 * s.trust), r"chances .* \[0, 1\]"),
        ("search", changed(AutoSearch(), plainly_bad=lambda s: 0.1), "functions"),
        ("outliers", changed(AutoOutliers(), findings=lambda s: {"low": s.trust}), "named 'low'"),
        ("cells", changed(Sevens(), flags=lambda c: None), "NoneType, not CellFlags"),
        ("cells", changed(Sevens(), flags=lambda c: CellFlags(np.zeros(3))), "booleans"),
        (
            "cells",
            changed(Sevens(), flags=lambda c: CellFlags(c.flags.excluded, np.array([[0, 4]]))),
            "row and column",
        ),
    ],
)
def test_a_fault_is_blamed_on_its_stage(option, stage, message):
    with pytest.raises(PluginError, match=f"Faulty.*{message}"):
        solver(**{option: stage}).solve(LeastSquares(*dirty(7000)))


def by_rank(block):
    return 1.0 * (block.targets <= np.quantile(block.targets, 0.95))


class Averages(MeanDropped):
    def tally(self, measured, block, w, trust):
        return np.array([np.mean(trust)])


class Unweighted(MeanDropped):
    def tally(self, measured, block, w, trust):
        return np.array([np.sum(trust)])


class Hoards(MeanDropped):
    def measure(self, sample, cells, answer, fit):
        return {"sample": sample}


class Restless(TrimOnce):
    def search(self, sample, cells, reweight):
        return [TrimOnce.search(self, sample, cells, reweight) for _ in range(9)][-1]


class Misplaces(Sevens):
    def reasons(self, findings, block, w, names):
        return [(block.n_samples, "")]


def shaken(screened):
    return screened.trust * (1 - 1e-6 * np.random.default_rng().random())


@pytest.mark.parametrize(
    ("check", "stage", "message"),
    [
        ("outlier_model", FixedCut(), "pass it to the check, as noise_level="),
        ("outlier_model", changed(AutoOutliers(), rule=lambda s: by_rank), "depends on the other"),
        ("outlier_model", changed(AutoOutliers(), rule=lambda s: all_rows), "rule that keeps most"),
        ("outlier_model", changed(AutoOutliers(), rule=lambda s: lambda b: 1), "cannot be pickled"),
        ("group_search", changed(AutoSearch(), trust=lambda s: s.trust / 2), "more real rows"),
        ("group_search", changed(AutoSearch(), trust=shaken), "two answers"),
        ("group_search", KeepsAll(), "trust that keeps most"),
        ("group_search", Restless(), "more rounds"),
        ("group_search", ColumnRanges(), "lacks search"),
        ("cell_screen", changed(ColumnRanges(), rule=lambda c: sevens), "does not give its flags"),
        ("cell_screen", Misplaces(), "each reason as a row's place"),
        ("diagnostic", Averages(), "do not add up"),
        ("diagnostic", Unweighted(), "ignore sample weights"),
        ("diagnostic", Hoards(), "plain arrays"),
    ],
)
def test_the_kit_refuses_a_wrong_stage(check, stage, message):
    with pytest.raises(AssertionError, match=message):
        getattr(testing, f"check_{check}")(stage)


@pytest.mark.parametrize(("kind", "make"), [(LeastSquares, dirty), (Logistic, flipped)])
def test_a_table_with_only_the_members_of_the_protocol_gets_the_same_fit(kind, make):
    class Plain:
        """It does not say whether it has labels, and knows neither names nor precisions."""

        offers = frozenset({"features", "losses", "fit"})
        MEMBERS = "n_samples dim gradients losses fit loss features cells targets labels"

        def __init__(self, inner):
            for name in [*self.MEMBERS.split(), "predictions", "row_losses"]:
                setattr(self, name, getattr(inner, name))
            self.per_row = lambda trust: inner.per_row(lambda block: trust(Plain(block)))
            self.on_sample = lambda n, rng, job: inner.on_sample(n, rng, lambda s: job(Plain(s)))

    for n in (2000, 9000):
        problem = kind(*make(n))
        ours, theirs = (solver().solve(each) for each in (problem, Plain(problem)))
        assert distance(ours.w, theirs.w) < 1e-6
        assert ours.weights.mean() < 0.97
    wrong = "label-noise" if kind is LeastSquares else "residual-mixture"
    with pytest.raises(AssumptionError, match="this Plain does not"):
        solver(outliers=wrong).solve(Plain(problem))


@pytest.mark.parametrize("kind", [RobustRegressor, RobustClassifier])
def test_a_far_zero_is_flagged_in_a_sparse_table_as_in_a_dense_one(kind):
    X, y = regression()
    X[:, 0] += 100
    X[:25, 0], y = 0, y if kind is RobustRegressor else y + np.sin(np.arange(600)) > 0
    dense, sparse = (
        kind().fit(table, y).report(table, y) for table in (X, scipy.sparse.csr_array(X))
    )
    assert {*dense["reason"][range(25)]} == {"x0 is 0, far below the others"}
    assert dense["reason"].to_dict() == sparse["reason"].to_dict()


def test_without_leaves_out_a_share_of_a_proposal_whatever_has_gone_before():
    sizes = []

    class Counts:
        contract = Contract()

        def propose(self, contest):
            scores, trust = np.arange(600.0), contest.trust
            for share in (1.0, 1.0, 0.5, 100):
                sizes.append(trust.sum() - (trust := contest.without(trust, scores, share)).sum())
            sizes.append(np.unique(contest.without(contest.trust, 0 * scores, 1.0)).tolist())
            return []

    solver(challengers=Counts()).solve(LeastSquares(*regression(600)))
    assert 60 <= sizes[0] == sizes[1] <= 72
    assert sizes[2] == pytest.approx(sizes[0] / 2, abs=1)
    assert sizes[3] == (600 - sum(sizes[:3])) // 2
    assert sizes[4] == pytest.approx([1 - sizes[0] / 600])
