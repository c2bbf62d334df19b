import numpy as np
import pytest
from rsco_example import Expectile, KurtosisFilter, MedianCut, Monotone, NearCopies, TrimmedLoss
from sklearn.model_selection import GridSearchCV

from rsco_core import AssumptionError, Solver, testing
from rsco_plugins import LeastSquares, LinearProblem
from rsco_plugins.adversaries import leverage_cluster
from rsco_plugins.methods import Screening
from rsco_plugins.sklearn import RobustRegressor, TrimmedScorer

TRUTH = np.array([-1.0, 0.0, 0.0, 1.0])


@pytest.fixture
def poisoned():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 4))
    return leverage_cluster(X, X @ TRUTH + 0.3 * rng.standard_normal(1000), 0.1, shift=30)


def test_the_components_conform():
    testing.check_loss(Expectile(0.8))
    testing.check_challenger(NearCopies())
    testing.check_outlier_model(MedianCut())
    testing.check_method(TrimmedLoss())
    testing.check_estimator(KurtosisFilter(), kurtosis=3)
    testing.check_projector(Monotone())


def test_the_builder_demands_the_new_assumption():
    with pytest.raises(AssumptionError, match=r"from rsco-example\) needs kurtosis"):
        Solver.builder().assume(epsilon=0.1, smoothness=1).estimator("kurtosis-filter").build()


def test_it_solves_by_name(poisoned):
    builder = Solver.builder().assume(epsilon=0.1, kurtosis=9).method("screening")
    solver = builder.estimator("kurtosis-filter").projector("monotone", bound=2).build()
    w = solver.solve(LeastSquares(poisoned.X, poisoned.y)).w
    assert np.all(np.diff(w) >= 0)
    assert np.allclose(w, TRUTH, atol=0.05)


def test_the_builder_takes_the_loss_the_challenger_and_the_method(poisoned):
    problem = LinearProblem(poisoned.X, poisoned.y, Expectile(0.8), fit_intercept=True)
    builder = Solver.builder().assume(epsilon=0.1)
    for chosen in (
        builder.method("trimmed-loss"),
        builder.method("screening", challengers=["near-copies"]),
    ):
        # The 0.8 expectile of Gaussian noise is 0.549 standard deviations.
        assert np.allclose(chosen.build().solve(problem).w, [*TRUTH, 0.549 * 0.3], atol=0.05)


@pytest.mark.parametrize("method", ["trimmed-loss", Screening(challengers=["near-copies"])])
def test_a_parallel_search_takes_them_too(poisoned, method):
    model = RobustRegressor(loss="expectile", method=method)
    grid = {"epsilon": [0, 0.15]}
    search = GridSearchCV(model, grid, scoring=TrimmedScorer(0.1), n_jobs=2, error_score="raise")
    assert search.fit(poisoned.X, poisoned.y).best_params_ == {"epsilon": 0.15}
    assert np.allclose(search.best_estimator_.coef_, TRUTH, atol=0.05)


@pytest.mark.filterwarnings("ignore::rsco_plugins.data_warnings.DroppedPatternWarning")
def test_the_outlier_model_gives_its_own_reasons(poisoned):
    model = RobustRegressor(0.12, method=Screening(outliers="median-cut"))
    report = model.fit(poisoned.X, poisoned.y).report(poisoned.X, poisoned.y)
    assert np.allclose(model.coef_, TRUTH, atol=0.05)
    assert len(report) < 110
    assert report["reason"][np.flatnonzero(poisoned.bad)].str.endswith("times the cut").all()


def test_worker_processes_find_it(poisoned):
    model = RobustRegressor(
        estimator="kurtosis-filter", projector=Monotone(), assumptions={"kurtosis": 9}
    )
    grid = {"alpha": [0, 10]}
    search = GridSearchCV(model, grid, scoring=TrimmedScorer(0.1), n_jobs=2, error_score="raise")
    assert search.fit(poisoned.X, poisoned.y).best_params_ == {"alpha": 0}
    assert np.allclose(search.best_estimator_.coef_, TRUTH, atol=0.05)
