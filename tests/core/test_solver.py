import pickle
import sys

import attrs
import numpy as np
import pytest
from samples import location, smooth

from rsco_core import (
    Contract,
    ConvergenceWarning,
    DataWarning,
    Guarantee,
    MeanEstimate,
    Outcome,
    PluginError,
    Solver,
)


@pytest.fixture
def problem(rng):
    return location(1 + rng.standard_normal((300, 3)))


def test_the_callback_sees_the_history(problem):
    seen = []
    result = smooth().iterations(40).build().solve(problem, callback=seen.append)
    assert [step.index for step in seen] == list(range(1, 41))
    assert tuple(seen) == result.history
    assert result.weights.shape == (300,)
    assert result.converged


def test_it_is_silent_unless_asked_for_a_progress_bar(problem, capsys):
    solver = smooth().iterations(40).build()
    solver.solve(problem)
    assert capsys.readouterr() == ("", "")
    solver.solve(problem, progress=True)
    assert "40/40" in capsys.readouterr().err


def test_a_missing_tqdm_gives_the_install_command(problem, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        smooth().build().solve(problem, progress=True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda b: b.estimator("mean"), "needs stability"),
        (lambda b: b.projector("unconstrained"), "needs diameter"),
        (lambda b: b.schedule("constant", step=0.5), "needs horizon"),
        (lambda b: b.method("projected-gradient", output="last"), "last iterate"),
        (lambda b: b.projector("ball", radius=1000).iterations(50), "The rate needs about"),
    ],
)
def test_a_run_outside_the_theory_says_so(problem, change, reason):
    assert smooth().build().solve(problem).guarantee.theorem == "Theorem 11"
    guarantee = change(smooth()).build().solve(problem).guarantee
    assert guarantee.theorem is None
    assert reason in str(guarantee)


@pytest.mark.parametrize(("step", "advice"), [(1e-4, "Raise .iterations"), (50, "diverged")])
def test_a_run_that_does_not_converge_warns(problem, step, advice):
    builder = smooth().projector("unconstrained").schedule("constant", step=step).iterations(30)
    with pytest.warns(ConvergenceWarning, match=advice):
        assert not builder.build().solve(problem).converged


@attrs.frozen
class Returns:
    value: object
    contract = Contract()

    def estimate(self, gradients, facts, rng):
        return self.value


@pytest.mark.parametrize(
    ("value", "fault"),
    [
        (MeanEstimate(np.zeros(2), np.ones(300)), r"shape \(2,\)"),
        (MeanEstimate(np.full(3, np.nan), np.ones(300)), "NaN"),
        (MeanEstimate(np.zeros(3), np.full(300, 2.0)), r"outside \[0, 1\]"),
        (np.zeros(3), "not MeanEstimate"),
    ],
)
def test_a_faulty_component_is_named(problem, value, fault):
    with pytest.raises(PluginError, match=f"estimator 'Returns' returned .*{fault}"):
        smooth().estimator(Returns(value)).build().solve(problem)


@pytest.mark.parametrize("argument", [{"seed": -1}, {"seed": "a"}, {"callback": 3}])
def test_bad_arguments_are_named(problem, argument):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(argument))} must be"):
        smooth().build().solve(problem, **argument)


def test_solvers_and_results_can_be_pickled(problem):
    solver = smooth().build()
    result = pickle.loads(pickle.dumps(solver.solve(problem)))
    assert np.array_equal(result.w, pickle.loads(pickle.dumps(solver)).solve(problem).w)


@attrs.frozen
class Says:
    notes: dict
    contract = Contract()

    def defaults(self, known):
        return []

    def guarantee(self, known):
        return Guarantee("My lemma", "it holds.")

    def run(self, plan):
        return Outcome(plan.start, np.ones(300), True, **self.notes)


def test_a_method_names_its_own_theorem_and_qualifies_it(problem):
    def guarantee(**notes):
        return Solver.builder().method(Says(notes)).build().solve(problem).guarantee

    assert guarantee(remarks=("a",)) == Guarantee("My lemma", "it holds.", ("a",))
    assert guarantee(caveats=("a",)) == Guarantee(None, "", ("a",))
    with pytest.warns(DataWarning, match="look") as caught:
        assert guarantee(warnings=("look",)) == Guarantee("My lemma", "it holds.", ("look",))
    assert caught[0].filename == __file__
    solver, received = Solver.builder().method(Says({"warnings": ("look",)})).build(), []
    solver.solve(problem, warn=received.append)
    assert [type(warning) for warning in received] == [DataWarning]
