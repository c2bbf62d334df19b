"""Fits several outputs with one trust a row.

Each output is screened alone, then each telling contrast of the outputs, and then the whitened
residuals. A row keeps the least trust that any of them gives it.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rsco_core import Array, Fit
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._statistics import Mask, as_counts
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.screening._tables import bounded
from rsco_plugins.sklearn._joint import Scatter, joint_trust, unrounding

# From an output's place, the targets of its contrast and the rows' weights, to their trust.
Contrasts: TypeAlias = Callable[[int, Array, Array], Array]

_LEAST_LEFT = 0.25
# With fewer rows for each output, the correlations are unknown.
_ROWS_AN_OUTPUT = 5


@attrs.frozen(eq=False)
class Together:
    """What the outputs come to. All but `trust` have a row or an entry for each output.

    Attributes:
        alone: The trust that it gave each row by itself; 1 where its target is blank.
        sizes, gaps: How far each row is above what the other outputs predict, in noise levels
            and in its own unit.
    """

    trust: Array
    w: list[Array]
    converged: bool
    alone: Array
    sizes: Array
    gaps: Array


@np.errstate(all="ignore")  # Bad rows overflow, and get no trust.
def together(outputs: list[Fitted], screened: Contrasts, is_whole: Mask, seed: int) -> Together:
    """From the outputs' own fits. A row `is_whole` unless a cell of it was mended."""
    first = outputs[0]
    weights = np.array([output.sample_weight for output in outputs])
    alone = np.where(weights > 0, [output.trust for output in outputs], 1)
    roots = np.sqrt([output.precision for output in outputs])
    complete = weights.min(axis=0) * np.sign(roots.min(axis=0))
    # What a mended cell leaves unknown is in every residual, and changes their correlation.
    usual = complete * is_whole

    jitter = unrounding(np.array([each.y for each in outputs]), np.random.default_rng(seed))

    def refitted(trust: Array, is_last: bool = False) -> list[Fit]:
        if (weights @ trust < _LEAST_LEFT * weights.sum(axis=1)).any():
            raise ValueError(
                f"Over {1 - _LEAST_LEFT:.0%} of the rows look bad in one output or another, so "
                "too few are left to fit them together. Use scikit-learn's MultiOutputRegressor."
            )
        # The misfit of a constraint is no noise.
        domains = [(is_last and each.domain) or Unconstrained() for each in outputs]
        pairs = zip(outputs, domains, strict=True)
        return [each.problem.fit(trust, domain, each.w.ravel()) for each, domain in pairs]

    def residuals(trust: Array) -> Array:
        pairs = zip(outputs, refitted(trust), strict=True)
        misses = [each.y - each.problem.predictions(fit.w) for each, fit in pairs]
        return bounded(roots * (jitter + misses)).T

    trust = alone.min(axis=0) * np.sign(weights.max(axis=0))
    sizes, gaps = np.zeros((2, *alone.shape))
    spare = as_counts(first.sample_weight) @ (trust * np.sign(usual))
    spare -= first.design.width * (not first.alpha)
    if first.epsilon and spare > _ROWS_AN_OUTPUT * len(outputs):
        scatter = Scatter.of(residuals(trust), trust * usual, first.epsilon)
        targets = [each.y - each.problem.predictions(0 * each.w.ravel()) for each in outputs]
        for at, factors in scatter.contrasts():
            given = weights[factors != 0].min(axis=0)
            found = screened(at, bounded(factors @ (jitter + targets)), given)
            trust = np.minimum(trust, np.where(given > 0, found, 1))
        scatter = Scatter.of(misses := residuals(trust), trust * usual, first.epsilon)
        found = joint_trust(scatter.left_out(misses), usual, first.epsilon, seed)
        trust = np.minimum(trust, np.where(usual > 0, found, 1))
        gaps, levels = scatter.given_the_others(np.where(weights.T > 0, misses, scatter.centre))
        sizes, gaps = (
            np.where(weights * roots > 0, each, 0) for each in ((gaps / levels).T, gaps.T / roots)
        )
    fits = refitted(trust, is_last=True)
    converged = all(fit.converged for fit in fits)
    return Together(trust, [fit.w for fit in fits], converged, alone, sizes, gaps)
