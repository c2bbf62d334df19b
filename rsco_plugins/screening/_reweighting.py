"""The `reweight` that a search is given."""

import functools
from collections.abc import Callable

import attrs

from rsco_core import Array, CellModel, OutlierModel, PluginError, Problem, Sample, Screened, Start
from rsco_plugins.screening import _guards


def reweighted(
    search: str, model: OutlierModel, sample: Sample, cells: CellModel, start: Start
) -> Screened:
    """The model's answer, less the rows that this `search` has removed."""
    start = _guards.checked_start(search, start, sample)
    found = _guards.checked_screened(_guards.named(model), model.fit(sample, cells, start), sample)
    if not start.removed.any():
        return found
    return attrs.evolve(
        found,
        trust=found.trust * (1 - start.removed),
        rule=functools.partial(_less_removed, search, found.rule, start.rule),
        chances=found.chances * (1 - start.removed),
    )


def _less_removed(
    search: str,
    trust: Callable[[Problem], Array],
    removed: Callable[[Problem], Array] | None,
    block: Problem,
) -> Array:
    if removed is None:
        raise PluginError(
            f"The {search} removed rows of a sample, so its Start needs a rule for all other rows."
        )
    return trust(block) * (1 - removed(block))
