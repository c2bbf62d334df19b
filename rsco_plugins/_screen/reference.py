"""A regression fit that poison has had no part in, however well it hides."""

import numpy as np

from rsco_core import Array
from rsco_plugins._screen.lineup import Lineup
from rsco_plugins._screen.residuals import Residuals
from rsco_plugins._screen.sample import Pilot
from rsco_plugins._statistics import largest

_TRIMMING_STEPS = 3
_READMISSIONS = 8
_UNUSED = 0.01
_FITS = 3.0  # standard deviations
# A trace of a prior, in rows, makes a direction that the core never saw uncertain and not exact.
_CORE_PRIOR, _LATER_PRIOR = 0.05, 0.001


def core_fit(lineup: Lineup, ordinary: Pilot) -> Residuals:
    """The fit to the rows that nothing speaks against, which may be little more than half."""
    sample = lineup.sample
    by_features = [
        lineup.odd,
        lineup.slab(ordinary.losses),
        lineup.slab(lineup.odd),
        lineup.nominees(ordinary),
    ]
    suspects = lineup.joined(by_features)
    core = ~lineup.joined([suspects, lineup.top(ordinary.losses)])
    for _ in range(_TRIMMING_STEPS):
        misfits = np.where(suspects, 0, sample.fit(core).losses)
        core = ~lineup.joined([suspects, lineup.top(misfits, 1.5)])
    return Residuals(sample.fit(core, _CORE_PRIOR * lineup.variances))


def distances_from(lineup: Lineup, core: Residuals) -> Array:
    """Mahalanobis distances. A column that the core hardly uses counts in its robust units."""
    sample, rows = lineup.sample, core.pilot.weights > 0
    unused = (sample.variances(rows) < _UNUSED) & (lineup.variances > 0)
    if unused.any():
        prior = _CORE_PRIOR * lineup.variances + unused * sample.weight(rows)
        core = Residuals(sample.fit(rows, prior))
    return np.sqrt(core.leverage)


def readmitted(lineup: Lineup, residuals: Residuals) -> Residuals:
    """Rows return in the order of their residuals, so that good ones can refute bad ones."""
    sample, core = lineup.sample, residuals.pilot.weights > 0
    prior = _LATER_PRIOR * lineup.variances
    for step in range(_READMISSIONS):
        errors = np.abs(residuals.studentized)
        waiting = ~core & (errors < _FITS)
        returning = waiting & (np.abs(residuals.raw) < _FITS * 2**step)
        settled = np.array_equal(waiting, returning)
        if settled:
            returning |= ~largest(errors * ~core, sample.counts, 1.15 * lineup.budget)
        if step > 0 and settled and not (returning & ~core).any():
            break
        core = core | returning
        residuals = Residuals(sample.fit(core, prior))
        if settled and step >= 1:
            break
    return residuals
