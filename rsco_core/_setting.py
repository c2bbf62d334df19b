"""The problem, the domain and the numbers as a method sees them: preconditioned, then smoothed."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rsco_core._assumptions import PAPER_CONSTANTS, Constant
from rsco_core._components import Change, Component
from rsco_core._domain import Domain, proximal_map
from rsco_core._errors import AssumptionError
from rsco_core._facts import Ledger
from rsco_core._guards import Guard
from rsco_core._method import Plan
from rsco_core._part import Part
from rsco_core._problem import EstimableProblem, PerturbableProblem, Problem, Survey
from rsco_core._result import Step
from rsco_core._types import SLOTS, Array, Slot

# A gradient's size is stretched once by a change of variables, and a curvature twice.
_STRETCHED = {name: 2 if "smoothness" in name else 1 for name in PAPER_CONSTANTS[1:-1]}


class Setting:
    def __init__(
        self,
        stated: Mapping[str, Constant],
        parts: Sequence[Part],
        problem: Problem,
        rng: np.random.Generator,
    ) -> None:
        sizes = {"n_samples": float(problem.n_samples), "dim": float(problem.dim)}
        self._stated: Mapping[str, Constant] = {**stated, **sizes, "sample_size": "estimate"}
        self._numbers = {k: value for k, value in stated.items() if value != "estimate"}
        self._parts, self._rng, self._seed = parts, rng, int(rng.integers(2**63))
        self._guards = {slot: Guard(part) for part in parts for slot in SLOTS if slot == part.slot}
        self._offsets_rng = copy.deepcopy(rng) if "smoother" in self._guards else rng

        self._original = self._problem = problem
        self._proximal = proximal_map(self._guards.get("projector"), self._guards.get("penalty"))
        self.original_proximal = self._proximal
        self._origin = self._start = self._proximal(np.zeros(problem.dim), 0.0)
        self._change: Change | None = None
        self._carried: dict[str, Constant] = {}
        self._ceilings: dict[str, float] = {}
        self._estimated = functools.cache(self._estimate)
        self._given = self._first = self._ledger({})
        if "preconditioner" in self._guards:
            self._precondition(self._guards["preconditioner"])
        self.facts = self._first.facts()

    def plan(self, report: Callable[[Step], None], ledger: Ledger | None = None) -> Plan:
        facts = (ledger or self._first).facts()
        problem = self._problem
        if smoother := self._guards.get("smoother"):
            if not isinstance(problem, PerturbableProblem):
                raise AssumptionError(
                    f"{smoother.part} needs a problem that offers perturbation. "
                    f"Give {type(problem).__name__} a perturbed() method."
                )
            # The same draws for every revision, so that only their scale changes.
            rng = copy.deepcopy(self._offsets_rng) if ledger else self._rng
            problem = problem.perturbed(smoother.perturbation(facts), rng)
        parts: dict[Slot, Component] = dict(self._guards.items())
        if self._change:
            parts["projector"] = Domain(self._proximal)
        return Plan(
            *(problem, facts, self._start, self._rng, report, parts),
            unsmoothed=self._problem,
            stated=self._numbers,
            original=self._original,
            restore=self.restore,
            proximal=self._proximal,
            revise=lambda numbers: self.plan(report, self._ledger(numbers)),
        )

    def restore(self, v: Array) -> Array:
        if self._change is None:
            return v
        w = self._origin + self._change.matrix @ v
        # Rounding has moved w off the domain's boundary, and off the penalty's exact zeros.
        return self.original_proximal(w, 1e-12 * float(np.abs(w).max()))

    def constants(self, revised: Mapping[str, float]) -> dict[str, float]:
        given, found = self._given.constants(), {**self._first.constants(), **revised}
        if self._change is None:
            return found
        kept = {name: given[name] for name in self._carried}
        return found | kept | {f"{k}_after_preconditioner": found[k] for k in kept if k in found}

    def has_read(self, name: str) -> bool:
        return self._first.has_read(name)

    def _precondition(self, preconditioner: Guard) -> None:
        change = preconditioner.change(self._problem, self._proximal, self._survey())
        stretches = np.linalg.svd(change.matrix, compute_uv=False)
        if "diameter" in (facts := self._given.facts()):
            bound = facts["diameter"] / float(stretches[-1])
            self._carried["diameter"] = min(bound, change.diameter)
        for name in _STRETCHED.keys() & self._numbers.keys():
            # The stretched number is a bound, but can be loose by the whole condition number.
            self._ceilings[name] = self._numbers[name] * float(stretches[0]) ** _STRETCHED[name]
            estimable = name in change.problem.offers
            self._carried[name] = "estimate" if estimable else self._ceilings[name]
        self._change, self._problem = change, change.problem
        self._proximal = change.proximal
        self._start = np.zeros(self._problem.dim)
        self._first = self._ledger({})

    def _ledger(self, revised: Mapping[str, float]) -> Ledger:
        return Ledger(self._stated, self._parts, self._estimated, {**self._carried, **revised})

    def _survey(self) -> Survey:
        facts = self._first.facts()
        return Survey(
            facts.get("epsilon", 0.0),
            self._start.copy(),
            Domain(self._proximal).project,
            facts.get("diameter", math.inf),
            np.random.default_rng(self._seed),  # Its own, so the order of reads does not matter.
        )

    def _estimate(self, name: str) -> float:
        problem, title = self._problem, type(self._original).__name__
        if name == "sample_size":
            return _sample_size(problem.gradients(self._start).sample_weight)
        if name not in problem.offers or not isinstance(problem, EstimableProblem):
            raise AssumptionError(f"This {title} cannot estimate {name}. Give a number.")
        value = min(
            float(problem.estimate(name, self._survey())), self._ceilings.get(name, math.inf)
        )
        if not math.isfinite(value):
            raise AssumptionError(
                f"This {title} estimates {name} as {value}. "
                "Give a number, bound the domain, or rescale the data."
            )
        return value


def _sample_size(weights: Array) -> float:
    """Whole weights count rows. Others only say how the rows compare."""
    are_counts = np.array_equal(weights, np.round(weights)) and weights.max() < 2**53
    return float(weights.sum() if are_counts else np.count_nonzero(weights))
