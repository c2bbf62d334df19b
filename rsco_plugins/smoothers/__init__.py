"""Smoothers, which make a Lipschitz risk smooth."""

from rsco_plugins._public import publish
from rsco_plugins.smoothers._gaussian import Gaussian
from rsco_plugins.smoothers._uniform_ball import UniformBall

__all__ = ["Gaussian", "UniformBall"]

publish(__name__)
