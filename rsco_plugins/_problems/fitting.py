"""Fits a linear problem, after adapting any scale of its loss to the trusted rows."""

import math

import attrs
import numpy as np

from rsco_core import AdaptiveLoss, Array, Fit, Loss, Projector
from rsco_plugins._data.batch import Batch
from rsco_plugins._data.store import LocalStore, Store
from rsco_plugins._learners.linear.fit import Found, Learner
from rsco_plugins._learners.linear.gram import GramMemory
from rsco_plugins._learners.linear.trusted import BatchTrust, Trusted, terms_of
from rsco_plugins._problems.form import Form

_MOST_ADAPTATIONS = 10
# Of the mean loss, between one adaptation and the next.
_SETTLED = 1e-6


@attrs.define(eq=False)
class Fitter:
    """It remembers a Gram matrix from one rough fit to the next."""

    store: Store
    form: Form
    total_weight: float
    _memory: GramMemory | None = None

    def fit(
        self, loss: Loss, trust: BatchTrust, domain: Projector, start: Array, rough: bool
    ) -> Fit:
        form = self.form
        with np.errstate(all="ignore"):
            rows = Trusted.of(self.store, trust, form.intercept, form.classes)
            # Exact fits remember nothing, so that not even their rounding depends on earlier ones.
            memory = self._memory if rough else None
            shift = rows.shift(memory.shift if memory else None)
            if rough and (memory is None or not np.array_equal(memory.shift, shift)):
                self._memory = memory = GramMemory(shift)
            learner = Learner(rows, loss, form.ridge, form.l1, rough, shift, memory)
            try:
                found = learner.fit(domain.project, start)
                if not np.isfinite(found.w).all():
                    raise OverflowError
            except OverflowError:
                if not rough:
                    raise ValueError(
                        f"The {type(loss).__name__} loss overflows or is undefined on the trusted "
                        "rows: more rows than epsilon allows may be near the floating-point limit. "
                        "Raise epsilon, or rescale the data."
                    ) from None
                found = Found(domain.project(np.zeros(form.dim)), False, math.inf)
        return Fit(
            found.w, found.converged, found.gradient_norm, rows.kept / self.total_weight, loss
        )


def adapted(
    form: Form, batch: Batch, w: Array, domain: Projector | None = None
) -> tuple[Loss, Array]:
    """The loss that suits w on this batch, and w. With a domain, the two are refitted in turn."""
    assert isinstance(form.loss, AdaptiveLoss)
    fitter, everyone = Fitter(LocalStore(batch), form, 1.0), np.ones(len(batch))
    terms = terms_of(
        form.intercept, form.classes, None, np.zeros(form.features), 1, batch, everyone
    )
    loss: Loss = form.loss
    for _ in range(_MOST_ADAPTATIONS if domain and len(terms.present) else 1):
        w = fitter.fit(loss, everyone, domain, w, rough=False).w if domain else w
        with np.errstate(all="ignore"):
            z, weights = terms.predictions(w), batch.weight[terms.present]
            previous, loss = loss, form.loss.adapted(z, terms.targets, weights) if len(z) else loss
            before, after = (terms.mean(each.values(z, terms.targets)) for each in (previous, loss))
        if abs(after - before) <= _SETTLED * abs(after):
            break
    return loss, w
