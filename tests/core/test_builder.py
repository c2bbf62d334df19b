import attrs
import numpy as np
import pytest
from samples import location, regression, smooth

from rsco_core import AssumptionError, Contract, Provision, Requirement, Solver
from rsco_plugins import CustomProblem, Hinge
from rsco_plugins.estimators import Filtering, Mean
from rsco_plugins.projectors import Ball


def test_one_error_lists_every_unmet_need_with_its_mend():
    with pytest.raises(AssumptionError) as caught:
        Solver.builder().net("none").schedule("lipschitz").build()
    needs = ["epsilon", "sample_lipschitz", "sample_smoothness", "lipschitz", "diameter"]
    assert len(caught.value.unmet) == len(needs)
    for need, text in zip(needs, caught.value.unmet, strict=True):
        assert f"needs {need}" in text
        assert ". State " in text or ". Bound " in text
        assert text in str(caught.value)


def test_algorithm_1_needs_no_per_sample_bounds_and_algorithm_3_does():
    assert "Theorem 11" in smooth().build().explain()
    with pytest.raises(AssumptionError, match="net 'none' needs sample_lipschitz"):
        smooth().net("none").build()
    bounded = smooth().net("none").assume(sample_lipschitz=5, sample_smoothness=0)
    assert "Theorem 19" in bounded.build().explain()


def test_the_builder_is_immutable():
    base = smooth()
    explanation = base.build().explain()
    base.estimator("mean").assume(epsilon=0.2).iterations(3)
    assert base.build().explain() == explanation


def test_explain_says_what_was_chosen_and_why():
    text = Solver.builder().assume(epsilon=0.1, lipschitz=2).projector(Ball(1)).build().explain()
    assert "smoother 'uniform-ball': the risk is only assumed Lipschitz" in text
    assert "projector 'ball': chosen by you" in text
    assert "sigma: estimated from the data" in text
    assert "Proposition 14" in text


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda b: b.estimator("filterng"), ValueError, "Did you mean 'filtering'"),
        (lambda b: b.projector("ball", radius=1, centre=0), TypeError, "Did you mean 'center'"),
        (lambda b: b.projector("ball"), TypeError, "radius"),
        (lambda b: b.projector("ball", radius=-1), ValueError, r"radius .*\(0, inf\); got -1"),
        (lambda b: b.projector(Ball(1), radius=2), TypeError, "go with a registered name"),
        (lambda b: b.projector(Filtering()), TypeError, "Projector.*lacks project"),
        (lambda b: b.estimator(Filtering), TypeError, "takes an instance"),
        (lambda b: b.method("projected-gradient", output="best"), ValueError, "output must be"),
        (lambda b: b.assume(epsilon=-0.1), ValueError, r"epsilon .*\[0, 0.5\); got -0.1"),
        (lambda b: b.assume(epsilon=np.nan), ValueError, "epsilon .*got nan"),
        (lambda b: b.assume(epsilon="estimate"), ValueError, "epsilon must be a number"),
        (lambda b: b.assume(smoothness="guess"), ValueError, 'smoothness .*"estimate"'),
        (lambda b: b.iterations(0), ValueError, "iterations must be"),
        (lambda b: b.assume(smothness=1).build(), AssumptionError, "Did you mean 'smoothness'"),
        (lambda b: b.assume(epsilon=0.4).build(), AssumptionError, r"\[0, 0.3333\), but .* 0.4"),
        (lambda b: b.method("sever").net("grid").build(), AssumptionError, "no use for net"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(smooth())


def test_solve_checks_the_problem_before_any_work():
    def never(w):
        pytest.fail("the gradients were evaluated")

    nonsmooth = Solver.builder().assume(epsilon=0.1, lipschitz=1).projector("ball", radius=1)
    with pytest.raises(AssumptionError, match="pointwise="):
        nonsmooth.build().solve(CustomProblem(never, 10, 2))
    with pytest.raises(AssumptionError, match="has 3 coordinates, but the problem has 2"):
        smooth().projector("ball", radius=1, center=[0, 0, 0]).build().solve(
            CustomProblem(never, 10, 2)
        )
    X, y = regression()
    with pytest.raises(AssumptionError, match="Hinge cannot estimate smoothness"):
        smooth().assume(smoothness="estimate").build().solve(Hinge(X, y > 0))


@attrs.frozen
class Inflating(Mean):
    def _sigma(self, facts):
        return facts["sigma"] * facts["inflation"]

    contract = Contract([Requirement("inflation", below=5)], [Provision("sigma", _sigma)])


def test_a_plugin_brings_its_own_assumption_and_changes_a_fact(rng):
    builder = smooth().assume(sigma=2).estimator(Inflating())
    with pytest.raises(AssumptionError, match=r"\.assume\(inflation=\.\.\.\)"):
        builder.build()
    with pytest.raises(AssumptionError, match="but inflation is 7"):
        builder.assume(inflation=7).build()
    result = builder.assume(inflation=3).build().solve(location(rng.standard_normal((50, 2))))
    assert result.constants["sigma"] == 6
    assert result.constants["net_radius"] == pytest.approx(6 * 0.1**0.5)
