"""Robust mean estimators, and the baselines to compare them with."""

from rsco_plugins._public import publish
from rsco_plugins.estimators._bucketed import Bucketed
from rsco_plugins.estimators._coordinate_median import CoordinateMedian
from rsco_plugins.estimators._evidence import EvidenceFilter
from rsco_plugins.estimators._filtering import Filtering
from rsco_plugins.estimators._geometric_median import GeometricMedian
from rsco_plugins.estimators._mean import Mean
from rsco_plugins.estimators._trimmed_mean import TrimmedMean

__all__ = [
    "Bucketed",
    "CoordinateMedian",
    "EvidenceFilter",
    "Filtering",
    "GeometricMedian",
    "Mean",
    "TrimmedMean",
]

publish(__name__)
