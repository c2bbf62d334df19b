"""All that is not smooth in a fit: the L1 penalty, and the domain."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._learners.accelerated import Map
from rsco_plugins._learners.linear.active_set import Separable, l1_slope
from rsco_plugins._learners.linear.hessian import Accuracy, Explicit, Hessian
from rsco_plugins._learners.linear.splitting import Splitting

_FAR = 1e30
_PROBES = 2


@attrs.define(eq=False)
class Region:
    l1: Array
    project: Map
    _binding: Separable | Splitting | None = attrs.field(default=None, init=False)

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
            if self.holds(target):
                return target, left
            self._binding = self._probed()
        hessian = hessian.restricted(np.arange(len(w)))
        target, left = self._binding.minimize(hessian, gradient, w, accuracy)
        if isinstance(self._binding, Splitting):
            return target, left
        if self._pushes_out(target, gradient + hessian.times(target - w), self._binding):
            return target, left
        # It only looked like a box.
        self._binding = Splitting(self.l1, self.project, np.ones(len(w), dtype=bool))
        return self._binding.minimize(hessian, gradient, w, accuracy)

    def _pushes_out(self, w: Array, gradient: Array, box: Separable) -> bool:
        """Whether the domain itself holds w against the force that the box took."""
        force = -gradient - l1_slope(self.l1, w, gradient)
        force *= np.where(force > 0, w == box.upper, w == box.lower)
        if force.any():
            force *= (np.abs(w).max() or 1) / np.abs(force).max()
        return self.holds(w) and np.allclose(self.project(w + force), w, rtol=1e-12, atol=0)

    def _without_domain(
        self, hessian: Hessian, gradient: Array, w: Array, accuracy: Accuracy
    ) -> tuple[Array, float]:
        if self.l1.any():
            far = np.full(len(w), np.inf)
            whole = hessian.restricted(np.arange(len(w)))
            return Separable(self.l1, -far, far).minimize(whole, gradient, w, accuracy)
        step, left = hessian.solve(-gradient, accuracy)
        return w + step, left

    def _probed(self) -> Separable | Splitting:
        """Far points show whether the domain is a box, and which coordinates it leaves free."""
        probes = _FAR * np.random.default_rng(0).standard_normal((_PROBES, len(self.l1)))
        probes = np.concatenate([probes, -probes])
        images = np.array([self.project(probe.copy()) for probe in probes])
        moved = images != probes
        lower = np.where(moved & (probes < 0), images, -np.inf).max(axis=0)
        upper = np.where(moved & (probes > 0), images, np.inf).min(axis=0)
        if np.array_equal(images, probes.clip(lower, upper)):
            return Separable(self.l1, lower, upper)
        return Splitting(self.l1, self.project, np.asarray(moved.any(axis=0)))


def nearest(matrix: Array, point: Array, project: Map, start: Array) -> Array:
    """The w of a domain with the least (w − point)ᵀ matrix (w − point). `start` is a guess."""
    w, region = project(start), Region(np.zeros(len(point)), project)
    with np.errstate(all="ignore"):
        gradient = matrix @ (w - point)
        unit = float(gradient @ (w - point))
        if not unit > 0:
            return w
        return project(
            region.minimize(Explicit(matrix), gradient, w, Accuracy(np.inf, 1e-14 * unit))[0]
        )
