"""Domains, each given by its Euclidean projection."""

from rsco_plugins._public import publish
from rsco_plugins.projectors._ball import Ball
from rsco_plugins.projectors._box import Box
from rsco_plugins.projectors._l1_ball import L1Ball
from rsco_plugins.projectors._simplex import Simplex
from rsco_plugins.projectors._unconstrained import Unconstrained

__all__ = ["Ball", "Box", "L1Ball", "Simplex", "Unconstrained"]

publish(__name__)
