"""Every built-in passes the conformance kit, and a wrong component of each kind fails it."""

import attrs
import numpy as np
import pytest
import scipy
from samples import classification, location, regression

from rsco_core import ArrayGradients, Contract, MeanEstimate, Provision, Requirement, testing
from rsco_core._registry import installed
from rsco_plugins import AbsoluteLoss, CustomProblem, Hinge, LeastSquares, Logistic
from rsco_plugins.estimators import CoordinateMedian, Mean
from rsco_plugins.methods import ProjectedGradient
from rsco_plugins.nets import Grid
from rsco_plugins.penalties import L1
from rsco_plugins.projectors import Ball
from rsco_plugins.schedules import Smooth
from rsco_plugins.smoothers import Gaussian, UniformBall

OPTIONS = {
    "ball": {"radius": 2, "center": 1},
    "l1-ball": {"radius": 2},
    "box": {"lower": -1, "upper": [0, 1, 2, 3]},
    "l1": {"strength": [0, 1, 2, 3]},
    "constant": {"step": 0.1},
}
BUILT_IN = [entry for entry in installed().entries if entry.origin == "rsco"]


@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: entry.name)
def test_built_in_components_conform(entry):
    getattr(testing, f"check_{entry.slot}")(entry.factory(**OPTIONS.get(entry.name, {})))


@pytest.mark.parametrize("kind", [LeastSquares, AbsoluteLoss, Logistic, Hinge])
@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csr_array])
def test_built_in_problems_conform(kind, storage):
    X, y = classification(80)
    testing.check_problem(kind(storage(X), y, fit_intercept=True, alpha=0.3))


def test_a_custom_problem_conforms():
    testing.check_problem(location(regression(80)[0]))


def variant(base, **members):
    return type("Wrong", (base,), members)


def mean_of(function):
    def estimate(self, gradients, facts, rng):
        return MeanEstimate(function(gradients), np.ones(gradients.shape[0]))

    return variant(Mean, estimate=estimate)()


def noisy(gradients):
    return gradients.to_array()[0] + np.random.default_rng().random()


def seeding(gradients):
    np.random.random()  # noqa: NPY002
    return np.average(gradients.to_array(), axis=0, weights=gradients.sample_weight)


def projecting(function):
    return variant(Ball, project=lambda self, w: function(w))(radius=1)


def covering(function):
    return variant(Grid, cover=lambda self, domain, facts: lambda w: function(domain, w))()


def drawing(function):
    def perturbation(self, facts):
        return lambda count, rng: function(UniformBall().perturbation(facts)(count, rng))

    return variant(UniformBall, perturbation=perturbation)()


def wide_gaussian(self, facts):
    return Gaussian().perturbation({"dim": 5, "smoothing_length": 2 * facts["smoothing_length"]})


def answering(function):
    def run(self, plan):
        outcome = ProjectedGradient.run(self, plan)
        return attrs.evolve(outcome, w=function(plan))

    return variant(ProjectedGradient, run=run)()


def plain_optimum(plan):
    return plan.projector.project(-plan.problem.gradients(0 * plan.start).to_array().mean(axis=0))


ROBUST = Contract(provides=[Provision("bounded_error")])
WRONG = [
    ("estimator", Ball(1), "lacks estimate"),
    ("estimator", variant(CoordinateMedian, contract=ROBUST)(), "claims a bounded error"),
    ("estimator", variant(Mean, contract=Contract([Requirement("skew")]))(), r"as skew=\.\.\."),
    ("estimator", mean_of(noisy), "two answers"),
    ("estimator", mean_of(seeding), "global random state"),
    ("estimator", mean_of(lambda g: np.zeros(1)), r"shape \(1,\)"),
    ("estimator", mean_of(lambda g: np.zeros(4)), "off on clean data"),
    ("estimator", mean_of(lambda g: g.to_array().mean(axis=0)), "sample weight is zero"),
    ("projector", projecting(lambda w: w / 2), "not idempotent"),
    ("projector", projecting(lambda w: w / np.linalg.norm(w)), "not non-expansive"),
    ("projector", projecting(lambda w: w.clip(-1, 1)), "claims a diameter of 2"),
    ("projector", projecting(lambda w: np.clip(w, -0.1, 0.1, out=w)), "modifies its argument"),
    ("projector", projecting(np.abs), "not return the nearest point"),
    ("net", covering(lambda domain, w: domain.project(np.round(w))), "its net_radius is"),
    ("net", covering(lambda domain, w: np.round(w, 1)), "outside the domain"),
    ("net", covering(lambda domain, w: w), "not discrete"),
    ("smoother", drawing(lambda offsets: 2 * offsets), "its smoothing_radius is"),
    ("smoother", drawing(lambda offsets: offsets / 10), "sharper kink"),
    ("smoother", drawing(np.abs), "mean is not zero"),
    ("smoother", drawing(lambda offsets: offsets[:1] + 0 * offsets), "repeats offsets"),
    ("smoother", variant(Gaussian, perturbation=wide_gaussian)(), "its smoothing_length"),
    ("penalty", variant(L1, proximal=lambda self, w, step: w / 2)(1), "not return the proximal"),
    ("schedule", variant(Smooth, step_size=lambda *_: -1.0)(), "step size -1"),
    ("schedule", variant(Smooth, step_size=lambda *_: 1e-4)(), "claims a horizon"),
    ("method", answering(lambda plan: plan.start), "from the optimum"),
    ("method", answering(lambda plan: plan.start + 5), "outside the domain"),
    ("method", answering(plain_optimum), "claims Theorem 11"),
    ("problem", CustomProblem(lambda w: np.ones((5, 1)) - w, 5, 2), "not convex"),
    (
        "gradients",
        variant(ArrayGradients, second_moment=lambda self, weights, center: np.eye(2))(np.eye(2)),
        "second_moment disagrees",
    ),
]


@pytest.mark.parametrize(("kind", "component", "message"), WRONG, ids=[row[2] for row in WRONG])
def test_a_wrong_component_fails_with_the_reason(kind, component, message):
    with pytest.raises(AssertionError, match=message):
        getattr(testing, f"check_{kind}")(component)
