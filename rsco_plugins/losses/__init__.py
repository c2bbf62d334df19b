"""Losses of a linear prediction. Each is zero at a perfect prediction."""

from rsco_plugins._public import publish
from rsco_plugins.losses._absolute import Absolute
from rsco_plugins.losses._binomial import Binomial
from rsco_plugins.losses._gamma import Gamma
from rsco_plugins.losses._hinge import Hinge
from rsco_plugins.losses._huber import Huber
from rsco_plugins.losses._logistic import Logistic
from rsco_plugins.losses._negative_binomial import NegativeBinomial
from rsco_plugins.losses._poisson import Poisson
from rsco_plugins.losses._quantile import Quantile
from rsco_plugins.losses._softmax import Softmax
from rsco_plugins.losses._squared import Squared
from rsco_plugins.losses._tweedie import Tweedie

__all__ = [
    "Absolute",
    "Binomial",
    "Gamma",
    "Hinge",
    "Huber",
    "Logistic",
    "NegativeBinomial",
    "Poisson",
    "Quantile",
    "Softmax",
    "Squared",
    "Tweedie",
]

publish(__name__)
