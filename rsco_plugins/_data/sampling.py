"""Chooses rows from the batches of a store, in the same way however they are chunked."""

import functools
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._data.batch import Batch
from rsco_plugins._data.store import Picks, Store
from rsco_plugins._statistics import Indices

_MOST_GROWTH = 4


@attrs.frozen
class Census:
    """The sample weights of one batch. `least` is among those above 0."""

    rows: int
    weighted_rows: int
    total: float
    least: float
    most: float

    @staticmethod
    def of(weight: Array) -> "Census":
        return Census(
            len(weight),
            int(np.count_nonzero(weight)),
            float(weight.sum()),
            float(weight.min() or weight.min(where=weight > 0, initial=np.inf)),
            float(weight.max()),
        )


def censuses_of(weight: Array, edges: Indices) -> list[Census]:
    return [Census.of(part) for part in np.split(weight, edges[1:-1])]


def numbered(rows: Indices, edges: Indices) -> Picks:
    """The rows with these ascending numbers."""
    return {
        batch: functools.partial(Batch.take, rows=rows[part] - edges[batch])
        for batch, part in _parts(rows, edges)
    }


def drawn(censuses: Sequence[Census], size: int, rng: np.random.Generator) -> Picks:
    """About `size` rows in proportion to their weight, each weighing as often as it was drawn."""
    edges = np.cumsum([0, *(census.rows for census in censuses)])
    if edges[-1] <= size:
        return numbered(np.arange(edges[-1]), edges)
    if sum(census.weighted_rows for census in censuses) <= size:
        return dict.fromkeys(range(len(censuses)), _with_weight)
    if min(census.least for census in censuses) == max(census.most for census in censuses):
        edges = np.cumsum([0, *(census.weighted_rows for census in censuses)])
        rows = np.sort(rng.choice(edges[-1], size, replace=False))
        return {
            batch: functools.partial(_once_each, rows[part] - edges[batch])
            for batch, part in _parts(rows, edges)
        }
    # One draw from each equal share of the weight repeats fewer rows than independent draws.
    ends = np.cumsum([0, *(census.total for census in censuses)])
    places = (np.arange(size) + rng.random(size)) / size * ends[-1]
    return {
        batch: functools.partial(_at_weights, places[part] - ends[batch])
        for batch, part in _parts(places, ends)
    }


def drawn_with_emphasis(
    store: Store, emphasis: Callable[[Batch], Array], size: int, rng: np.random.Generator
) -> Picks:
    """As `drawn`, but a row is drawn `emphasis` times as often, and weighs that much less."""

    def stressed(batch: Batch) -> Batch:
        factors = emphasis(batch)
        return Batch(batch.X, {**batch.columns, "sample_weight": batch.weight * factors})

    def picked(pick: Callable[[Batch], Batch], batch: Batch) -> Batch:
        found = pick(stressed(batch))
        return found.take(np.arange(len(found)), found.weight / emphasis(found))

    plain, censuses = zip(
        *store.each(lambda batch: (batch.weight.sum(), Census.of(stressed(batch).weight))),
        strict=True,
    )
    growth = min(sum(census.total for census in censuses) / sum(plain), _MOST_GROWTH)
    picks = drawn(censuses, int(growth * size), rng)
    return {batch: functools.partial(picked, pick) for batch, pick in picks.items()}


def _parts(places: Array | Indices, edges: Array | Indices) -> Iterator[tuple[int, slice]]:
    cuts = np.searchsorted(places, edges)
    for batch in np.flatnonzero(np.diff(cuts)):
        yield int(batch), slice(cuts[batch], cuts[batch + 1])


def _with_weight(batch: Batch) -> Batch:
    return batch.take(np.flatnonzero(batch.weight))


def _once_each(rows: Indices, batch: Batch) -> Batch:
    """`rows` are places among those with weight."""
    if not batch.weight.all():
        rows = np.flatnonzero(batch.weight)[rows]
    return batch.take(rows, np.ones(len(rows)))


def _at_weights(places: Array, batch: Batch) -> Batch:
    ends = np.cumsum(batch.weight)
    hits = np.searchsorted(ends, np.minimum(places, np.nextafter(ends[-1], 0)), side="right")
    rows, counts = np.unique(hits, return_counts=True)
    return batch.take(rows, counts.astype(np.float64))
