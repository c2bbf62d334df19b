"""Estimates of the paper's constants that an ε fraction of the rows cannot spoil."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rsco_core import Array, Gradients, Problem, Survey
from rsco_plugins._filter.curvature import row_curvatures
from rsco_plugins._filter.evidence import sifted
from rsco_plugins._filter.rounds import LARGEST_EPSILON, filtered
from rsco_plugins._filter.spread import Spread
from rsco_plugins._statistics import largest, length, quantile

_PROBES = 8
_POWER_STEPS = 24
_SETTLED = 0.01
_LONGEST_CHORD = 1e6
_STEEP = 10.0


def _filtered(gradients: Gradients, survey: Survey) -> Spread:
    mass = filtered(gradients, min(survey.epsilon, 0.99 * LARGEST_EPSILON), survey.rng)
    return Spread.under(gradients, mass, survey.rng)


def _root_moment(spread: Spread) -> float:
    return math.hypot(spread.deviation, length(spread.mean))


def largest_second_moment(vectors: Gradients, survey: Survey) -> float:
    """‖E vvᵀ‖, with clean tails left in, since a β that is too small makes descent diverge."""
    root = _root_moment(sifted(vectors, survey.epsilon, survey.rng).spread)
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
    return _filtered(problem.gradients(survey.start), survey).deviation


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


def _bends(problem: Problem, survey: Survey) -> tuple[float, Array, Array]:
    """The largest curvature at the start, by power iteration; each row's own; and their weights."""
    base = problem.gradients(survey.start)
    weight = base.sample_weight
    direction: Array = survey.rng.standard_normal(problem.dim)
    level = min(max(1 - 1.5 * survey.epsilon, 0.5), 0.9)
    chord, curvature = 1e-4 * (1 + length(survey.start)), 0.0
    for _ in range(_POWER_STEPS):
        direction = direction / length(direction)
        moved = problem.gradients(survey.start + chord * direction)
        rows = np.abs(row_curvatures(base, moved, chord * direction))
        usual = quantile(rows, weight, level)
        if usual <= 0 and chord < min(survey.diameter, _LONGEST_CHORD) / 10:
            chord *= 10  # Kinks average out to a curvature only once many rows cross theirs.
            continue
        steep = largest(rows, weight, 1.5 * survey.epsilon * weight.sum()) & (rows / _STEEP > usual)
        mass = weight * ~steep / weight[~steep].sum()
        direction = (moved.weighted_sum(mass) - base.weighted_sum(mass)) / chord
        before, curvature = curvature, length(direction)
        if abs(curvature - before) <= _SETTLED * curvature or not curvature:
            break
    return curvature, rows, weight


def _smoothness(problem: Problem, survey: Survey) -> float:
    return _bends(problem, survey)[0]


def _sample_smoothness(problem: Problem, survey: Survey) -> float:
    curvature, rows, weight = _bends(problem, survey)
    return quantile(np.abs(rows - curvature), weight, 1 - survey.epsilon)


FROM_GRADIENTS: dict[str, Callable[[Problem, Survey], float]] = {
    "sigma": _sigma,
    "smoothness": _smoothness,
    "lipschitz": _lipschitz,
    "second_moment": _second_moment,
    "sample_lipschitz": _sample_lipschitz,
    "sample_smoothness": _sample_smoothness,
}
