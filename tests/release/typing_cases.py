# mypy: disallow-any-expr
"""Input for mypy. Marked lines must be rejected; in the others, no expression may have type Any."""

import numpy as np

from rsco_core import (
    Array,
    CellModel,
    Contract,
    Facts,
    Gradients,
    MeanEstimate,
    Registrar,
    Sample,
    Screened,
    Solver,
    Start,
    hookimpl,
    testing,
)
from rsco_plugins import CustomProblem, LeastSquares, adversaries, robust_mean
from rsco_plugins.diagnostics import good_set
from rsco_plugins.estimators import Bucketed, Filtering
from rsco_plugins.hard_instances import corruption_instance
from rsco_plugins.methods import Screening
from rsco_plugins.nets import Grid
from rsco_plugins.projectors import Ball, Box
from rsco_plugins.schedules import Smooth
from rsco_plugins.screening import ColumnRanges, LabelNoise, MinimaxRegret
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor, TrimmedScorer
from rsco_plugins.smoothers import UniformBall


class Right:
    contract = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator
    ) -> MeanEstimate:
        return MeanEstimate(
            gradients.weighted_sum(gradients.sample_weight), gradients.sample_weight
        )


class WrongSignature:
    contract = Contract()

    def estimate(self, gradients: Gradients, epsilon: float) -> Array:
        return gradients.sample_weight


class Twice:
    contract = Contract()

    def fit(self, sample: Sample, cells: CellModel, start: Start) -> Screened:
        first = LabelNoise().fit(sample, cells, start)
        return LabelNoise().fit(sample, cells, Start(sample.fit_one(first.trust)))


def uses(X: Array, y: Array, regressor: RobustRegressor, classifier: RobustClassifier) -> object:
    builder = Solver.builder().assume(epsilon=0.1, smoothness="estimate").estimator(Right())
    builder = builder.net(Grid()).projector(Box(lower=0)).schedule(Smooth()).smoother(UniformBall())
    solver = builder.estimator(Bucketed(Filtering())).method(Screening()).build()
    result = solver.solve(LeastSquares(X, y), callback=lambda step: step.w)
    instance = corruption_instance(100, 0.1)
    testing.check_estimator(Right())
    Screening(cells="column-ranges", search=MinimaxRegret(cap=3), outliers=Twice(), diagnostics=())
    return (
        (solver.explain(), result.w, result.weights, result.history[0].kept, result.constants),
        (
            result.guarantee.theorem,
            robust_mean(X, 0.1),
            robust_mean(X, 0.1, return_weights=True)[1],
            CustomProblem(lambda w: X, 1, 1).gradients(y),
        ),
        (adversaries.leverage_cluster(X, y, 0.1).bad, instance.excess_risk(y)),
        good_set(instance.problem, y, y, epsilon=0.1, sigma=1).rows,
        (regressor.fit(X, y).coef_, regressor.predict(X), regressor.inlier_mask_),
        (classifier.predict(X), classifier.classes_, TrimmedScorer()(classifier, X, y)),
        classifier.predict_proba(X),
    )


def mistakes(X: Array) -> None:
    Solver.builder().estimator(WrongSignature())  # rejected: arg-type
    Solver.builder().net(Ball(1.0))  # rejected: arg-type
    Solver.builder().projector(Filtering())  # rejected: arg-type
    Solver.builder().assume(smoothness="guess")  # rejected: arg-type
    Solver.builder().build().solve(X)  # rejected: arg-type
    Bucketed(inner=Grid())  # rejected: arg-type
    Screening(outliers=ColumnRanges())  # rejected: arg-type
    Screening(search=Twice())  # rejected: arg-type


@hookimpl
def rsco_register(register: Registrar) -> None:
    register.estimator("right", Right)
    register.estimator("wrong", WrongSignature)  # rejected: arg-type
    register.outlier_model("twice", Twice)
    register.cell_screen("twice", Twice)  # rejected: arg-type
    register.net("misplaced", Right)  # rejected: arg-type
