"""A filter that removes rows only when the data show that something is wrong."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rsco_core import Contract, Facts, Gradients, MeanEstimate, Provision, Requirement
from rsco_plugins._filter.evidence import sifted
from rsco_plugins._filter.pruning import kept_share
from rsco_plugins._statistics import length
from rsco_plugins.estimators._mean import plain_mean

_SLIGHT = 2.0  # In units of the usual deviation times √ε.


@attrs.frozen
class EvidenceFilter:
    """Looks along the widest directions, and cuts only a separate group or an excessive tail.

    Clean data keeps its sample mean, unless a tail is very heavy. A direction whose standard
    deviation is within the fact `"harmless_deviation"` is left alone.

    In a descent, a cut that would move the mean by less than about σ√ε is not followed. The fit
    would turn from those rows, and so confirm a cut that was wrong.
    """

    contract: ClassVar[Contract] = Contract(
        requires=[Requirement("epsilon", "state the corrupted fraction with .assume(epsilon=...)")],
        provides=[Provision("bounded_error"), Provision("only_proposes")],
    )

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        epsilon = facts["epsilon"]
        if epsilon == 0:
            return plain_mean(gradients)
        found = sifted(gradients, epsilon, rng, facts.get("harmless_deviation", 0.0))
        mean = gradients.weighted_sum(found.mass / found.mass.sum())
        cut = found.uncut - found.mass
        if "feedback" in facts and cut.any():
            undoing = (gradients.weighted_sum(cut) - cut.sum() * mean) / found.uncut.sum()
            slight = _SLIGHT * found.usual * math.sqrt(epsilon)
            # Fades fast, so that a cut that matters is followed in full.
            mean = mean + undoing * (slight / (max(length(undoing), slight) or 1.0)) ** 4
        return MeanEstimate(mean, kept_share(found.mass, gradients))
