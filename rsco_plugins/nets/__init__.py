"""Nets: the points at which gradients are estimated."""

from rsco_plugins._public import publish
from rsco_plugins.nets._covering import Covering
from rsco_plugins.nets._grid import Grid
from rsco_plugins.nets._none import NoNet

__all__ = ["Covering", "Grid", "NoNet"]

publish(__name__)
