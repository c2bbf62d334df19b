"""Penalties, which a descent takes in proximal steps."""

from rsco_plugins._public import publish
from rsco_plugins.penalties._l1 import L1

__all__ = ["L1"]

publish(__name__)
