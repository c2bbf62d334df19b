"""Chooses a search by the kind and the shape of the problem."""

from collections.abc import Callable
from typing import ClassVar

import attrs

from rsco_core import CellModel, Contract, GroupSearch, Provision, Sample, Screened, Start
from rsco_plugins.screening._tables import has_labels
from rsco_plugins.screening.searches._harmful_clusters import HarmfulClusters
from rsco_plugins.screening.searches._minimax_regret import MinimaxRegret
from rsco_plugins.screening.searches._mislabelled_regions import MislabelledRegions

_CHOICE = "'minimax-regret'; for labels, 'mislabelled-regions', or if wide 'harmful-clusters'"


@attrs.frozen
class AutoSearch:
    """`MinimaxRegret`; for labels, `MislabelledRegions`, or in a wide table `HarmfulClusters`."""

    # For `explain()`. With a space in its name, it is no fact that a user would assume.
    contract: ClassVar[Contract] = Contract(provides=[Provision("it chooses", meaning=_CHOICE)])

    def search(
        self, sample: Sample, cells: CellModel, reweight: Callable[[Start], Screened], /
    ) -> Screened:
        chosen: GroupSearch = MinimaxRegret()
        if has_labels(sample.problem):
            chosen = MislabelledRegions() if sample.is_tall else HarmfulClusters()
        return chosen.search(sample, cells, reweight)
