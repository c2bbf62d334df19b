"""An example plugin: a loss, a challenger, a method, an estimator and a projector."""

from rsco_core import Registrar, hookimpl
from rsco_example.expectile import Expectile
from rsco_example.kurtosis_filter import KurtosisFilter
from rsco_example.monotone import Monotone
from rsco_example.near_copies import NearCopies
from rsco_example.trimmed_loss import TrimmedLoss

__all__ = ["Expectile", "KurtosisFilter", "Monotone", "NearCopies", "TrimmedLoss"]


@hookimpl
def rsco_register(register: Registrar) -> None:
    register.loss("expectile", Expectile)
    register.challenger("near-copies", NearCopies)
    register.method("trimmed-loss", TrimmedLoss)
    register.estimator("kurtosis-filter", KurtosisFilter)
    register.projector("monotone", Monotone)
