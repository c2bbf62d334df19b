"""Fits a linear problem, after adapting any scale of its loss to the trusted rows."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import AdaptiveLoss, Array, Fit, Loss, Projector
from rsco_plugins import _checks
from rsco_plugins._data.batch import Batch
from rsco_plugins._data.sampling import Census, censuses_of, drawn
from rsco_plugins._data.store import LocalStore, Store
from rsco_plugins._learners.linear.fit import Found, Learner
from rsco_plugins._learners.linear.gram import GramMemory
from rsco_plugins._learners.linear.least_squares import RoughLeastSquares
from rsco_plugins._learners.linear.stacked import StackedNewton
from rsco_plugins._learners.linear.trusted import BatchTrust, Trusted, terms_of
from rsco_plugins._problems.form import Form

# So many rows give a scale or a dispersion to about a hundredth.
_ROWS_FOR_A_SCALE = 20_000
_MOST_ADAPTATIONS = 10
# Of the mean loss, between one adaptation and the next.
_SETTLED = 1e-6


@attrs.define(eq=False, slots=False)
class Fitter:
    """It remembers a matrix from one rough fit to the next."""

    store: Store
    form: Form
    censuses: Sequence[Census]
    _memory: GramMemory | None = None
    _squares: RoughLeastSquares | None = None

    def fit(
        self, loss: Loss, trust: BatchTrust, domain: Projector, start: Array, rough: bool
    ) -> Fit:
        if rough:
            return self.rough_fits([trust], domain, [start])[0]
        return self._by_learner(loss, trust, domain, start, rough)

    def rough_fits(
        self, trusts: Sequence[BatchTrust], domain: Projector, starts: Sequence[Array]
    ) -> list[Fit]:
        with np.errstate(all="ignore"):
            if self.form.classes:
                found = self._in_a_stack(trusts, domain, starts)
            else:
                found = [self._quick_fit(trust, domain) for trust in trusts]
        return [
            quick or self._by_learner(self.form.loss, trust, domain, start, rough=True)
            for quick, trust, start in zip(found, trusts, starts, strict=True)
        ]

    def _by_learner(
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
                found = learner.fit(functools.partial(_projected, domain), start)
            except OverflowError:
                if not rough:
                    raise ValueError(
                        f"The {type(loss).__name__} loss overflows or is undefined on the trusted "
                        "rows: more rows than epsilon allows may be near the floating-point limit. "
                        "Raise epsilon, or rescale the data."
                    ) from None
                found = Found(domain.project(np.zeros(form.dim)), False, math.inf)
        return Fit(found.w, found.converged, found.gradient_norm, rows.kept / self._total, loss)

    @functools.cached_property
    def _total(self) -> float:
        return sum(census.total for census in self.censuses)

    @functools.cached_property
    def _stacked(self) -> StackedNewton | None:
        form, batch = self.form, self.store.in_memory
        if batch is None or form.outputs > 1 or form.l1_ratio * form.alpha:
            return None
        return StackedNewton.of(batch, form.loss, form.intercept, form.ridge)

    def _in_a_stack(
        self, trusts: Sequence[BatchTrust], domain: Projector, starts: Sequence[Array]
    ) -> Sequence[Fit | None]:
        batch = self.store.in_memory
        if not (batch and self._stacked and trusts) or any(map(callable, trusts)):
            return [None] * len(trusts)
        kept = (stack := np.array(trusts)) @ batch.weight
        _checks.trusted_weight(float(kept.min()))
        return [
            Fit(w, True, norm, weight / self._total, self.form.loss)
            if is_done and np.array_equal(domain.project(w.copy()), w)
            else None
            for w, norm, is_done, weight in zip(
                *self._stacked.fit(stack, kept, np.array(starts)), kept, strict=True
            )
        ]

    def _quick_fit(self, trust: BatchTrust, domain: Projector) -> Fit | None:
        form, batch = self.form, self.store.in_memory
        if batch is None or callable(trust) or form.l1_ratio * form.alpha:
            return None
        kept = _checks.trusted_weight(float(batch.weight @ trust))
        self._squares = self._squares or RoughLeastSquares.of(
            batch, form.loss, form.intercept, form.ridge, trust
        )
        if not self._squares or not (found := self._squares.fit(trust, kept)):
            return None
        w, norm = found
        is_allowed = np.array_equal(domain.project(w.copy()), w)
        return Fit(w, True, norm, kept / self._total, form.loss) if is_allowed else None

    def adapted(self, trust: BatchTrust, w: Array, domain: Projector | None) -> tuple[Loss, Array]:
        """The loss that suits w on the trusted rows, and w. A domain lets w follow the loss."""
        form, store, censuses = self.form, self.store, self.censuses
        if not isinstance(form.loss, AdaptiveLoss):
            return form.loss, w
        if not callable(trust):  # As a column, it travels with the rows that are drawn.
            weight = trust * (
                store.column("sample_weight") if "sample_weight" in store.names else 1
            )
            _checks.trusted_weight(float(weight.sum()))
            store, censuses = (
                store.with_column("sample_weight", weight),
                censuses_of(weight, store.edges),
            )
        judge = trust if callable(trust) else None

        def job(batch: Batch) -> tuple[Loss, Array]:
            weight = batch.weight * (judge(batch) if judge else 1)
            present = np.flatnonzero(weight * batch.columns.get("precision", 1))
            if not len(present):
                return form.loss, w
            return _in_turns(form, batch.take(present, weight[present]), w, domain)

        size = max(_ROWS_FOR_A_SCALE, 5 * form.dim)
        return store.on_picks(drawn(censuses, size, np.random.default_rng(0)), job)


def _projected(domain: Projector, w: Array) -> Array:
    if not np.isfinite(w).all():
        raise OverflowError
    return domain.project(w)


def _in_turns(form: Form, batch: Batch, w: Array, domain: Projector | None) -> tuple[Loss, Array]:
    """Fits and adapts until the two agree. Every row of the batch counts."""
    assert isinstance(form.loss, AdaptiveLoss)
    fitter = Fitter(LocalStore(batch), form, [Census.of(batch.weight)])
    everyone, no_shift = np.ones(len(batch)), np.zeros(form.features)
    terms = terms_of(form.intercept, form.classes, None, no_shift, 1, batch, everyone)
    loss: Loss = form.loss
    for _ in range(_MOST_ADAPTATIONS if domain else 1):
        w = fitter.fit(loss, everyone, domain, w, rough=False).w if domain else w
        with np.errstate(all="ignore"):
            z, y = terms.predictions(w), terms.targets
            previous, loss = loss, form.loss.adapted(z, y, batch.weight[terms.present])
            before, after = (terms.mean(each.values(z, y)) for each in (previous, loss))
        if abs(after - before) <= _SETTLED * abs(after):
            break
    return loss, w
