"""The built-in stages of `screening`: a cell screen, searches, outlier models and diagnostics."""

from rsco_plugins._public import publish
from rsco_plugins.screening.cells._column_ranges import ColumnRanges
from rsco_plugins.screening.cells._mend import Mend
from rsco_plugins.screening.diagnostics._backdoors import Backdoors
from rsco_plugins.screening.diagnostics._classes import DroppedClasses
from rsco_plugins.screening.diagnostics._curves import MissingCurves
from rsco_plugins.screening.diagnostics._epsilon import EpsilonTooSmall
from rsco_plugins.screening.diagnostics._levels import RareLevels
from rsco_plugins.screening.diagnostics._pattern import DroppedPattern
from rsco_plugins.screening.diagnostics._spoiled_cells import SpoiledCells
from rsco_plugins.screening.diagnostics._targets import DroppedTail, DroppedTotal
from rsco_plugins.screening.outliers._auto import AutoOutliers
from rsco_plugins.screening.outliers._label_noise import LabelNoise
from rsco_plugins.screening.outliers._residual_mixture import ResidualMixture
from rsco_plugins.screening.searches._auto import AutoSearch
from rsco_plugins.screening.searches._harmful_clusters import HarmfulClusters
from rsco_plugins.screening.searches._minimax_regret import MinimaxRegret
from rsco_plugins.screening.searches._mislabelled_regions import MislabelledRegions

__all__ = [
    "AutoOutliers",
    "AutoSearch",
    "Backdoors",
    "ColumnRanges",
    "DroppedClasses",
    "DroppedPattern",
    "DroppedTail",
    "DroppedTotal",
    "EpsilonTooSmall",
    "HarmfulClusters",
    "LabelNoise",
    "Mend",
    "MinimaxRegret",
    "MislabelledRegions",
    "MissingCurves",
    "RareLevels",
    "ResidualMixture",
    "SpoiledCells",
]

publish(__name__)
