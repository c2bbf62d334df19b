"""Changes of variables."""

from rsco_plugins._public import publish
from rsco_plugins.preconditioners._whiten import Whiten

__all__ = ["Whiten"]

publish(__name__)
