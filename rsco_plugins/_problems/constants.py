"""Estimates of the paper's constants that an ε fraction of the rows cannot spoil."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rsco_core import Array, ArrayGradients, Gradients, Problem, Survey
from rsco_plugins._statistics import quantile
from rsco_plugins.estimators._filtering import LARGEST_EPSILON, filtered
from rsco_plugins.estimators._pruning import pruned_mass
from rsco_plugins.estimators._spread import Spread
from rsco_plugins.projectors._coordinates import length

# Filtering trims clean tails too, and a β that is too small makes descent diverge. So the plain
# estimate stands unless it exceeds the filtered one by more than trimming explains.
_TRIMMING_ALLOWANCE = 4.0
_PROBES = 8
_POWER_STEPS = 12


def _filtered(gradients: Gradients, survey: Survey) -> Spread:
    return filtered(gradients, min(survey.epsilon, 0.99 * LARGEST_EPSILON), survey.rng)[0]


def _pruned(gradients: Gradients, survey: Survey) -> Spread:
    return Spread(gradients, *pruned_mass(gradients, survey.epsilon, survey.rng), survey.rng)


def _deviation(spread: Spread) -> float:
    return float(spread.widest(1)[0][0])


def _root_moment(spread: Spread) -> float:
    return math.hypot(_deviation(spread), length(spread.mean))


def largest_second_moment(vectors: Gradients, survey: Survey) -> float:
    """A robust estimate of ‖E vvᵀ‖ that errs on the high side."""
    plain, robust = _root_moment(_pruned(vectors, survey)), _root_moment(_filtered(vectors, survey))
    root = min(plain, math.sqrt(_TRIMMING_ALLOWANCE) * robust) if robust else plain
    return root * root


def _probes(problem: Problem, survey: Survey) -> Iterator[Gradients]:
    """The gradients at the start and at some far points of the domain."""
    yield problem.gradients(survey.start)
    reach = survey.diameter if survey.diameter < math.inf else 1.0
    for direction in survey.rng.standard_normal((_PROBES // 2, problem.dim)):
        for step in (reach, -reach):
            yield problem.gradients(
                survey.project(survey.start + step * direction / length(direction))
            )


def _sigma(problem: Problem, survey: Survey) -> float:
    """The appendix's σ̂: the widest deviation that filtering leaves at one point."""
    return _deviation(_filtered(problem.gradients(survey.start), survey))


def _lipschitz(problem: Problem, survey: Survey) -> float:
    return max(length(_filtered(probe, survey).mean) for probe in _probes(problem, survey))


def _second_moment(problem: Problem, survey: Survey) -> float:
    return max(_root_moment(_filtered(probe, survey)) for probe in _probes(problem, survey))


def _widest_row(gradients: Gradients, survey: Survey) -> float:
    with np.errstate(over="ignore"):
        distances = np.linalg.norm(gradients.to_array() - _filtered(gradients, survey).mean, axis=1)
    return quantile(distances, gradients.sample_weight, 1 - survey.epsilon)


def _sample_lipschitz(problem: Problem, survey: Survey) -> float:
    return max(_widest_row(probe, survey) for probe in _probes(problem, survey))


def _bends(problem: Problem, survey: Survey) -> Iterator[Gradients]:
    """Each sample's Hessian times the most curved direction, by robust power iteration."""
    base = problem.gradients(survey.start)
    # A short chord sees the curvature at the start; a long one sees kinks that average out.
    chords = [1e-4 * (1 + length(survey.start)), survey.diameter / 10]
    for chord in (chord for chord in chords if 0 < chord < math.inf):
        direction: Array = survey.rng.standard_normal(problem.dim)
        for _ in range(_POWER_STEPS):
            moved = problem.gradients(survey.start + chord * direction / length(direction))
            with np.errstate(over="ignore"):
                changes = ((moved.to_array() - base.to_array()) / chord).clip(-1e300, 1e300)
            bends = ArrayGradients(changes, base.sample_weight)
            direction = _filtered(bends, survey).mean
            if not direction.any():
                break
        yield bends


def _smoothness(problem: Problem, survey: Survey) -> float:
    def curvature(bends: Gradients) -> float:
        robust = length(_filtered(bends, survey).mean)
        return max(robust, min(length(_pruned(bends, survey).mean), _TRIMMING_ALLOWANCE * robust))

    return max(map(curvature, _bends(problem, survey)))


def _sample_smoothness(problem: Problem, survey: Survey) -> float:
    return max(_widest_row(bends, survey) for bends in _bends(problem, survey))


FROM_GRADIENTS: dict[str, Callable[[Problem, Survey], float]] = {
    "sigma": _sigma,
    "smoothness": _smoothness,
    "lipschitz": _lipschitz,
    "second_moment": _second_moment,
    "sample_lipschitz": _sample_lipschitz,
    "sample_smoothness": _sample_smoothness,
}
