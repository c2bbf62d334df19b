"""Which rows with far cells are spoiled. Real tails are far too, but their labels make sense."""

import numpy as np

from rsco_core import Array
from rsco_plugins.methods._labels.evidence import CLEARLY
from rsco_plugins.methods._labels.judge import Hearing
from rsco_plugins.methods._labels.table import LabelTable


def oddest(table: LabelTable, written: Array) -> float:
    """From here on most labels are no better than a guess. `written` are their chances."""
    page, shares = table.page, np.array([[0.5], [1.0]])
    odd = np.flatnonzero(page.oddness * ~page.is_absurd * table.counts)
    odd = odd[np.argsort(-page.oddness[odd])]
    sizes = np.append(page.oddness[odd], 0)
    ratios = np.log(1 - shares + shares / table.classes / written[odd]) * table.evidence[odd]
    nats = np.cumsum(ratios, axis=1) * (sizes[1:] < sizes[:-1])
    if nats.max(initial=0) <= CLEARLY + np.log1p(table.evidence[odd].sum()) / 2:
        return np.inf
    last = nats.max(axis=0).argmax()
    return float(np.sqrt(sizes[last] * sizes[last + 1]))


def spoiled_weight(table: LabelTable, hearing: Hearing) -> float:
    """Of the rows that a first judge condemns. They use up ε, so fewer others can be bad."""
    if not table.dropped(table.probable):
        return 0.0
    scores = hearing(table.probable)[0]
    written = table.calibrated(scores, table.probable).chances(scores, table.labels)[1]
    return float(table.counts @ table.page.spoiled(oddest(table, written)))
