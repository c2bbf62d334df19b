"""An explicit net of the optimal size, for the appendix's exponential-time algorithm."""

import itertools
import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np
import scipy

from rsco_core import Array, AssumptionError, Contract, Facts, Projector, Requirement
from rsco_plugins import _checks
from rsco_plugins.nets._radius import PROVIDES, REQUIRES

_PROBE_DISTANCE = 1000.0


@attrs.frozen
class Covering:
    """A stored ξ-cover of at most (1 + 4D/ξ)^d points, searched exactly with a KD-tree.

    A lattice of spacing ξ/√d over the bounding box has a point within ξ/2 of every w in the
    domain, and so has its projection on the domain. Of those candidates we keep one, discard all
    within ξ/2 of it, and repeat. So every w is within ξ of a kept point. Kept points are more
    than ξ/2 apart, and the volume of their disjoint balls of radius ξ/4 bounds their number.

    Args:
        max_candidates: A larger lattice is refused before anything is allocated.
    """

    max_candidates: int = attrs.field(default=1_000_000, validator=_checks.whole)

    contract: ClassVar[Contract] = Contract(
        [
            *REQUIRES,
            Requirement("diameter", 'bound the domain with .projector("ball", radius=...)'),
        ],
        PROVIDES,
    )

    def cover(self, domain: Projector, facts: Facts, /) -> Callable[[Array], Array]:
        radius, dim = facts["net_radius"], int(facts["dim"])
        if radius == 0 or facts["diameter"] == 0:
            return lambda w: w  # The only cover of radius zero is the domain.
        axes = self._lattice(
            *_bounding_box(domain, dim, facts["diameter"]), radius / math.sqrt(dim)
        )
        candidates = np.array([domain.project(np.array(node)) for node in itertools.product(*axes)])
        points = _packing(candidates, radius / 2)
        tree = scipy.spatial.KDTree(points)
        return lambda w: points[tree.query(w)[1]].copy()

    def _lattice(self, low: Array, high: Array, spacing: float) -> list[Array]:
        counts = np.maximum(np.ceil((high - low) / spacing), 1)
        digits = np.log10(counts).sum()
        if digits > math.log10(self.max_candidates):
            raise AssumptionError(
                f"net 'covering' would examine about 10^{digits:.1f} points, more than "
                f"max_candidates={self.max_candidates}. "
                'Use .net("grid"), which stores nothing and costs only a log d factor.'
            )
        return [
            middle + spacing * (np.arange(count) - (count - 1) / 2)
            for middle, count in zip((low + high) / 2, counts, strict=True)
        ]


def _bounding_box(domain: Projector, dim: int, diameter: float) -> tuple[Array, Array]:
    """If p projects c + t·e for c in the domain, no point of it exceeds p along e by D²/4t."""
    inside = domain.project(np.zeros(dim))
    reach, slack = _PROBE_DISTANCE * diameter, diameter / (4 * _PROBE_DISTANCE)

    def extent(sign: float) -> Array:
        probes = (inside + sign * reach * np.eye(1, dim, axis)[0] for axis in range(dim))
        return np.array([domain.project(probe)[axis] for axis, probe in enumerate(probes)])

    return extent(-1) - slack, extent(1) + slack


def _packing(candidates: Array, separation: float) -> Array:
    tree = scipy.spatial.KDTree(candidates)
    covered = np.zeros(len(candidates), dtype=bool)
    kept = []
    for index, candidate in enumerate(candidates):
        if not covered[index]:
            kept.append(index)
            covered[tree.query_ball_point(candidate, separation)] = True
    return candidates[kept]
