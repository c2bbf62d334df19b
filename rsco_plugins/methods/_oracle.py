"""The robust gradient at the nearest net point."""

import functools
import math

import attrs
import numpy as np

from rsco_core import Array, Facts, Gradients, Plan, Problem
from rsco_plugins._filter.spread import Spread
from rsco_plugins._rates import changed, sample_size
from rsco_plugins.estimators._classes import SIGMA_OVER_FIRST, class_labels

_REMEMBERED_CELLS = 100_000


@attrs.frozen(eq=False, slots=False)
class Reading:
    """What the estimator made of the gradients at one point."""

    point: Array
    gradients: Gradients
    mean: Array
    weights: Array

    @property
    def mass(self) -> Array:
        """Each row's share of the weight that was kept."""
        return shares(self.weights * self.gradients.sample_weight)

    @functools.cached_property
    def spread(self) -> Spread:
        return Spread.under(self.gradients, self.mass, np.random.default_rng(0))


def shares(weights: Array) -> Array:
    return weights / (float(weights.sum()) or 1.0)


class Reader:
    """Runs the estimator, always with one seed: the proof needs a function of the point."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._seed, self._facts = plan, int(plan.rng.integers(2**63)), plan.facts
        if plan.facts.get("epsilon") and "stability" in plan.facts:
            told = min(needed_epsilon(plan), usable_epsilon(plan))
            self._facts = changed(self._facts, epsilon=told)
        self._start = self._read(plan.unsmoothed, plan.start)
        if class_labels(plan.original) is not None:
            harmless = SIGMA_OVER_FIRST * self._start.spread.deviation
            self._facts = changed(self._facts, harmless_deviation=harmless)

    def read(self, problem: Problem, point: Array) -> Reading:
        at_start = problem is self._plan.unsmoothed and np.array_equal(point, self._plan.start)
        return self._start if at_start else self._read(problem, point)

    def _read(self, problem: Problem, point: Array) -> Reading:
        gradients, rng = problem.gradients(point), np.random.default_rng(self._seed)
        found = self._plan.estimator.estimate(gradients, self._facts, rng)
        return Reading(point, gradients, found.mean, found.weights)


def needed_epsilon(plan: Plan) -> float:
    """ε′, which also covers the clean rows that stray at some net point, without its logarithm."""
    strays = plan.facts["dim"] + math.log(1 / plan.facts["failure_probability"])
    return plan.facts["epsilon"] + strays / sample_size(plan.facts)


def usable_epsilon(plan: Plan) -> float:
    """ε′ goes at most halfway from ε to what the estimator tolerates, where nothing is left."""
    limits = [need.below for need in plan.estimator.contract.requires if need.name == "epsilon"]
    return (plan.facts["epsilon"] + min([0.5, *limits])) / 2


class Oracle:
    """For one problem and one net. A net point that comes up again costs nothing."""

    def __init__(self, reader: Reader, plan: Plan, facts: Facts) -> None:
        self._nearest = plan.net.cover(plan.projector, facts)

        @functools.lru_cache(2)
        def reading(point: bytes) -> Reading:
            return reader.read(plan.problem, np.frombuffer(point).copy())

        @functools.lru_cache(_REMEMBERED_CELLS // plan.problem.dim)
        def summary(point: bytes) -> tuple[Array, float]:
            found = reading(point)
            kept = np.average(found.weights, weights=found.gradients.sample_weight)
            return found.mean, float(kept)

        self._reading, self._summary = reading, summary

    def nearest(self, w: Array) -> Array:
        return self._nearest(w) + 0.0  # Adding zero turns −0 into 0.

    def gradient(self, point: Array) -> tuple[Array, float]:
        """At a net point, with the share of the weight that was kept."""
        return self._summary(point.tobytes())

    def reading(self, point: Array) -> Reading:
        return self._reading(point.tobytes())
