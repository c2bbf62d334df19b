"""Step sizes."""

from rsco_plugins._public import publish
from rsco_plugins.schedules._constant import Constant
from rsco_plugins.schedules._inverse_sqrt import InverseSqrt
from rsco_plugins.schedules._lipschitz import Lipschitz
from rsco_plugins.schedules._smooth import Smooth

__all__ = ["Constant", "InverseSqrt", "Lipschitz", "Smooth"]

publish(__name__)
