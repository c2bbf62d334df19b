"""The rows of a store under their trust, made ready for Newton's method."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._data import kernels
from rsco_plugins._data.batch import Batch, as_targets
from rsco_plugins._data.design import Design
from rsco_plugins._data.rows import LocalRows
from rsco_plugins._data.shift import glance, shift_for
from rsco_plugins._data.store import Store, Sums
from rsco_plugins._learners.linear.gram import GramMemory
from rsco_plugins._learners.linear.risk import Question, Risk
from rsco_plugins._learners.linear.terms import Terms
from rsco_plugins._statistics import Indices

BatchTrust = Array | Callable[[Batch], Array]

_GLANCE_ROWS = 15
# A shifted copy of a table with so few cells costs less than shifting it in every product.
_WORTH_COPYING = 2_000_000


@attrs.frozen(eq=False)
class Trusted:
    """`kept` is their sample weight. The rest are means, and for columns a glance at a few rows."""

    store: Store
    trust: BatchTrust
    intercept: bool
    classes: int | None
    kept: float
    mean_target: float
    mean_offset: float
    center: Array
    spread: Array

    @staticmethod
    def of(store: Store, trust: BatchTrust, intercept: bool, classes: int | None) -> "Trusted":
        if callable(trust) and store.in_memory is not None:
            trust = trust(store.in_memory)
        kept, mass, target, offset, center, spread = _total(store, trust, _summary)
        mass = float(mass) or 1.0
        kept = _checks.trusted_weight(float(kept))
        means = float(target) / mass, float(offset) / mass
        columns = np.asarray(center) / kept, np.asarray(spread) / kept
        return Trusted(store, trust, intercept, classes, kept, *means, *columns)

    def shift(self, last: Array | None) -> Array:
        """What to subtract from the columns. An intercept takes up the difference."""
        return shift_for(self.center * self.intercept, self.spread, last)

    def risk(self, shift: Array, memory: GramMemory | None, output: int | None = None) -> Risk:
        """Of all outputs, or of one alone."""
        terms_for = functools.partial(
            terms_of, self.intercept, self.classes, output, shift, self.kept
        )
        outputs = self.classes if output is None and self.classes and self.classes > 2 else 1
        width, batch = len(shift) + self.intercept, self.store.in_memory
        gather = functools.partial(_gathered, self.store, self.trust, terms_for)
        if batch is not None and not callable(self.trust):
            return Risk.of(terms_for(batch, self.trust), memory, gather)

        def ask(question: Question) -> Sums:
            return _total(self.store, self.trust, lambda *given: question(terms_for(*given)))

        return Risk(ask, gather, None, width, self.intercept, outputs)


def _total(store: Store, trust: BatchTrust, job: Callable[[Batch, Array], Sums]) -> Sums:
    judge = trust if callable(trust) else None

    def run(batch: Batch, *given: Array) -> Sums:
        factors = judge(batch) if judge else given[0]
        with np.errstate(all="ignore"):
            return job(batch, factors)

    return store.total(run) if callable(trust) else store.total(run, trust)


def _gathered(
    store: Store,
    trust: BatchTrust,
    terms_for: Callable[[Batch, Array], Terms],
    pick: Callable[[Terms], Indices],
    question: Question,
) -> Sums:
    judge = trust if callable(trust) else None
    if not callable(trust):  # As a column, it travels with the rows.
        weight = store.column("sample_weight") if "sample_weight" in store.names else 1
        store = store.with_column("sample_weight", trust * weight)

    def picked(batch: Batch) -> Batch:
        factors = judge(batch) if judge else np.ones(len(batch))
        with np.errstate(all="ignore"):
            rows = (terms := terms_for(batch, factors)).present[pick(terms)]
        return batch.take(rows, (batch.weight * factors)[rows])

    def asked(batch: Batch) -> Sums:
        with np.errstate(all="ignore"):
            return question(terms_for(batch, np.ones(len(batch))))

    return store.on_picks(dict.fromkeys(range(len(store.edges) - 1), picked), asked)


def _weights(batch: Batch, trust: Array, unit: float) -> Array:
    weights = batch.weight / unit * trust
    return weights * batch.columns["precision"] if "precision" in batch.columns else weights


def _summary(batch: Batch, trust: Array) -> Sums:
    kept, weights = float(batch.weight @ trust), _weights(batch, trust, 1.0)
    present = np.flatnonzero(weights)
    center, spread = np.zeros((2, batch.X.shape[1]))
    if len(present):
        rows = present[:: -(-len(present) // _GLANCE_ROWS)]
        center, spread = glance(batch.X[rows].astype(np.float64, copy=False))
    offset = batch.columns.get("offset")
    of_offset = 0.0 if offset is None else float(np.mean(weights @ offset))
    return (
        kept,
        weights.sum(),
        weights @ batch.columns["y"],
        of_offset,
        kept * center,
        kept * spread,
    )


def terms_of(
    intercept: bool,
    classes: int | None,
    output: int | None,
    shift: Array,
    kept: float,
    batch: Batch,
    trust: Array,
) -> Terms:
    weights = _weights(batch, trust, kept)
    present = np.flatnonzero(weights)
    y, offset = batch.columns["y"][present], batch.columns.get("offset")
    targets = as_targets(y, classes) if output is None else np.where(y == output, 1.0, -1.0)
    if offset is not None:
        offset = offset[present] if output is None else offset[present, output]
    design = Design(batch.rows, intercept, shift if shift.any() else None)
    if shift.any() and (design.density is not None or batch.X.size <= _WORTH_COPYING):
        design = Design(LocalRows(kernels.less(shift, batch.X)), intercept)
    return Terms(design, present, weights[present], targets, offset)
