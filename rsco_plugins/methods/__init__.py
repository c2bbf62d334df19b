"""Methods: the outer loops."""

from rsco_plugins._public import publish
from rsco_plugins.methods._projected_gradient import ProjectedGradient
from rsco_plugins.methods._screening import Screening
from rsco_plugins.methods._sever import Sever

__all__ = ["ProjectedGradient", "Screening", "Sever"]

publish(__name__)
