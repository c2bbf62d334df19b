"""Challengers, which propose rows for `screening` to leave out."""

from rsco_plugins._public import publish
from rsco_plugins.challengers._clusters import Clusters
from rsco_plugins.challengers._gradient_filter import GradientFilter
from rsco_plugins.challengers._leverage import Leverage
from rsco_plugins.challengers._trimming import Trimming

__all__ = ["Clusters", "GradientFilter", "Leverage", "Trimming"]

publish(__name__)
