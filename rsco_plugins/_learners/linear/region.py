"""All that is not smooth in a fit: the L1 penalty, and the domain."""

import functools

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.active_set import Separable
from rsco_plugins._learners.linear.hessian import Accuracy, Explicit, Hessian
from rsco_plugins._learners.linear.splitting import Minimizer, split

_FAR = 1e30
_PROBES = 2


@attrs.define(eq=False)
class Region:
    l1: Array
    project: Map
    _binding: Minimizer | None = attrs.field(default=None, init=False)

    @property
    def is_open(self) -> bool:
        """Whether a step may be made longer than the model says."""
        return self._binding is None and not self.l1.any()

    def holds(self, w: Array) -> bool:
        return np.array_equal(self.project(w), w)

    def minimize(
        self, hessian: Hessian, gradient: Array, w: Array, accuracy: Accuracy
    ) -> tuple[Array, float]:
        """The minimizer of the quadratic model around w, and about how much of it is left."""
        if self._binding is None:
            target, left = self._without_domain(hessian, gradient, w, accuracy)
            if not np.isfinite(target).all():
                raise OverflowError
            if self.holds(target):
                return target, left
            self._binding = self._probed()
        hessian = hessian.restricted(np.arange(len(w)))
        target, left = self._binding(hessian, gradient, w, accuracy)
        if self.holds(target) or np.allclose(self.project(target), target, rtol=1e-12, atol=0):
            return target, left
        self._binding = self._splitting(np.ones(len(w)))  # It only looked like a box.
        return self._binding(hessian, gradient, w, accuracy)

    def _without_domain(
        self, hessian: Hessian, gradient: Array, w: Array, accuracy: Accuracy
    ) -> tuple[Array, float]:
        if self.l1.any():
            far = np.full(len(w), np.inf)
            whole = hessian.restricted(np.arange(len(w)))
            return Separable(self.l1, -far, far).minimize(whole, gradient, w, accuracy)
        step, left = hessian.solve(-gradient, accuracy)
        return w + step, left

    def _probed(self) -> Minimizer:
        """Far points show whether the domain is a box, and which coordinates it leaves free."""
        probes = _FAR * np.random.default_rng(0).standard_normal((_PROBES, len(self.l1)))
        probes = np.concatenate([probes, -probes])
        images = np.array([self.project(probe.copy()) for probe in probes])
        moved = images != probes
        lower = np.where(moved & (probes < 0), images, -np.inf).max(axis=0)
        upper = np.where(moved & (probes > 0), images, np.inf).min(axis=0)
        if np.array_equal(images, probes.clip(lower, upper)):
            return Separable(self.l1, lower, upper).minimize
        return self._splitting(moved.any(axis=0))

    def _splitting(self, bound: Array) -> Minimizer:
        return functools.partial(
            split, minimize=self._without_domain, project=self.project, bound=bound > 0
        )


def nearest(matrix: Array, point: Array, project: Map, start: Array) -> Array:
    """The w of a domain with the least (w − point)ᵀ matrix (w − point). `start` is a guess."""
    w, region = project(start), Region(np.zeros(len(point)), project)
    with np.errstate(all="ignore"):
        gradient = matrix @ (w - point)
        unit = float(gradient @ (w - point))
        if not unit > 0:
            return w
        return project(
            region.minimize(Explicit(matrix), gradient, w, Accuracy(unit, 1e-14 * unit))[0]
        )
