"""Chooses an outlier model by the kind of the problem."""

from typing import ClassVar

import attrs

from rsco_core import CellModel, Contract, Provision, Sample, Screened, Start
from rsco_plugins.screening._tables import has_labels
from rsco_plugins.screening.outliers._label_noise import LabelNoise
from rsco_plugins.screening.outliers._residual_mixture import ResidualMixture

_CHOICE = "'residual-mixture'; for labels, 'label-noise'"


@attrs.frozen
class AutoOutliers:
    """`ResidualMixture`; for labels, `LabelNoise`."""

    # For `explain()`. With a space in its name, it is no fact that a user would assume.
    contract: ClassVar[Contract] = Contract(provides=[Provision("it chooses", meaning=_CHOICE)])

    def fit(self, sample: Sample, cells: CellModel, start: Start, /) -> Screened:
        chosen = LabelNoise() if has_labels(sample.problem) else ResidualMixture()
        return chosen.fit(sample, cells, start)
